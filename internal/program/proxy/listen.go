package proxy

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"syscall"

	"github.com/stokercache/stoker/internal/core/rights"
	"github.com/stokercache/stoker/internal/program/process"
)

// clientPort is where Redis clients connect.
type clientPort struct {
	addr   *net.TCPAddr
	secure *tls.Config // nil without TLS
}

// portOf checks the port's settings. It refuses a port that strangers could use, unless they say that this is meant.
func portOf(proc *process.Process, users rights.Users) (clientPort, error) {
	addr, err := net.ResolveTCPAddr("tcp", proc.Env.ProxyListen)
	if err != nil {
		return clientPort{}, fmt.Errorf("%w: set STOKER_PROXY_LISTEN to HOST:PORT", err)
	}
	secure, err := proc.Env.ServerTLS.Config(tls.RequireAndVerifyClientCert)
	if err != nil {
		return clientPort{}, err
	}

	openToAnyone := !addr.IP.IsLoopback() && users.Anonymous() != nil && !proc.Guard.Certified
	if openToAnyone && !proc.Env.InsecureListen {
		return clientPort{}, errors.New("anyone who can reach STOKER_PROXY_LISTEN could read the families' rows: " +
			"set STOKER_PROXY_PASSWORD or STOKER_PROXY_USERS, or STOKER_INSECURE_LISTEN=true if that is meant")
	}
	return clientPort{addr: addr, secure: secure}, nil
}

func (c clientPort) listen() (net.Listener, error) {
	listener, err := net.Listen("tcp", c.addr.String())
	if err != nil {
		return nil, fmt.Errorf("%w: set STOKER_PROXY_LISTEN to a free HOST:PORT", err)
	}
	if c.secure != nil {
		listener = tls.NewListener(listener, c.secure)
	}
	return listener, nil
}

func usersOf(proc *process.Process) (rights.Users, error) {
	users, err := rights.Parse(proc.Env.ProxyUsers, proc.Env.ProxyPassword)
	if err != nil {
		return users, fmt.Errorf("STOKER_PROXY_USERS is not valid: %w", err)
	}
	return users, nil
}

// listenOnSocket opens a Unix socket for its owner and its group. It replaces one that a killed proxy has left, and no other file.
func listenOnSocket(path string) (net.Listener, error) {
	if isAbandonedSocket(path) {
		_ = os.Remove(path) // if it fails, so does Listen
	}
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, fmt.Errorf("%w: set STOKER_PROXY_SOCKET to an unused path of under 100 bytes, in a folder that can be written", err)
	}
	if err := os.Chmod(path, 0o660); err != nil {
		_ = listener.Close()
		return nil, fmt.Errorf("%w: set STOKER_PROXY_SOCKET to the path of a file", err)
	}
	return listener, nil
}

func isAbandonedSocket(path string) bool {
	info, err := os.Lstat(path)
	if err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	conn, err := net.Dial("unix", path)
	if err == nil {
		_ = conn.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}
