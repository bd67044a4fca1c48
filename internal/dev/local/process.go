package local

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"time"
)

const stopTimeout = 20 * time.Second

// Process is a Runner for a program on this machine.
type Process struct {
	Path  string
	Args  []string
	Env   []string // in addition to this process's own
	Dir   string   // holds its files and its log; Close removes it
	Ready func(context.Context) error

	user       *syscall.Credential
	stop, kill syscall.Signal // SIGTERM and SIGKILL if 0

	mu     sync.Mutex
	cmd    *exec.Cmd
	exited chan struct{}
}

// Start starts the program unless it is running.
func (p *Process) Start(ctx context.Context) error {
	exited, err := p.spawn()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		select {
		case <-exited:
			cancel(errors.New("it exited"))
		case <-ctx.Done():
		}
	}()
	if err := Await(ctx, p.Ready); err != nil {
		return fmt.Errorf("start %s: %w\n%s", filepath.Base(p.Path), err, Tail(p.Log(), 2000))
	}
	return nil
}

// spawn starts the program unless it is running, and returns a channel that closes when it exits.
func (p *Process) spawn() (<-chan struct{}, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.running() {
		return p.exited, nil
	}
	log, err := os.OpenFile(filepath.Join(p.Dir, "log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o644)
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }()

	cmd := p.command(p.Path, p.Args...)
	cmd.Stdout = log
	cmd.Stderr = log
	if err := cmd.Start(); err != nil {
		return nil, err
	}

	exited := make(chan struct{})
	p.cmd = cmd
	p.exited = exited
	go func() {
		defer close(exited)
		_ = cmd.Wait() // ExitCode has the outcome
	}()
	return exited, nil
}

// command has a process group of its own, so that Ctrl-C reaches only its parent, which stops things in order.
func (p *Process) command(path string, args ...string) *exec.Cmd {
	cmd := exec.Command(path, args...)
	cmd.Dir = p.Dir
	cmd.Env = append(os.Environ(), p.Env...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Credential: p.user}
	dieWithParent(cmd.SysProcAttr, cmp.Or(p.kill, syscall.SIGKILL))
	return cmd
}

// Prepare runs a program on the server's files, in its folder and as its user.
func (p *Process) Prepare(path string, args ...string) error {
	if output, err := p.command(path, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", filepath.Base(path), err, output)
	}
	return nil
}

// running reports whether the program has started and not exited. The caller has p.mu.
func (p *Process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return p.cmd != nil
	}
}

// signal does nothing to a program that is not running.
func (p *Process) signal(s syscall.Signal) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.running() {
		return nil
	}
	if err := p.cmd.Process.Signal(s); !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	return nil
}

// end sends s and waits for the exit. It thaws the program, since a frozen one cannot act on the signal.
func (p *Process) end(s syscall.Signal) error {
	if err := errors.Join(p.signal(s), p.Thaw()); err != nil {
		return err
	}
	p.mu.Lock()
	exited := p.exited
	p.mu.Unlock()
	if exited == nil {
		return nil
	}
	select {
	case <-exited:
		return nil
	case <-time.After(stopTimeout):
		late := fmt.Errorf("%s did not stop within %v", filepath.Base(p.Path), stopTimeout)
		return errors.Join(late, p.signal(syscall.SIGKILL))
	}
}

// Stop asks the program to end, and waits for it.
func (p *Process) Stop() error { return p.end(cmp.Or(p.stop, syscall.SIGTERM)) }

// Kill ends the program as a crash would.
func (p *Process) Kill() error { return p.end(cmp.Or(p.kill, syscall.SIGKILL)) }

// Freeze sends SIGSTOP.
func (p *Process) Freeze() error { return p.signal(syscall.SIGSTOP) }

// Thaw sends SIGCONT.
func (p *Process) Thaw() error { return p.signal(syscall.SIGCONT) }

// Close kills the program and removes its folder.
func (p *Process) Close() error { return errors.Join(p.Kill(), os.RemoveAll(p.Dir)) }

// ExitCode returns the status of a program that has been stopped.
func (p *Process) ExitCode() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.cmd.ProcessState.ExitCode()
}

// PID returns the id of a program that has been started.
func (p *Process) PID() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.cmd.Process.Pid
}

// Write puts a file into the program's folder.
func (p *Process) Write(name, text string) error {
	return os.WriteFile(filepath.Join(p.Dir, name), []byte(text), 0o644)
}

// Log returns all that the program has printed.
func (p *Process) Log() string {
	log, _ := os.ReadFile(filepath.Join(p.Dir, "log"))
	return string(log)
}

// Launch makes a folder, has setUp fill in the process, and starts it.
func Launch(ctx context.Context, name string, setUp func(p *Process, addr string) error) (*Server, error) {
	addr, err := FreeAddr()
	if err != nil {
		return nil, err
	}
	// Not TMPDIR: Postgres may run as a user who cannot enter that.
	dir, err := os.MkdirTemp("/tmp", "stoker-"+name+"-")
	if err != nil {
		return nil, err
	}

	p := &Process{Dir: dir}
	if err := setUp(p, addr); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	if err := p.Start(ctx); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return &Server{Runner: p, Addr: addr}, nil
}
