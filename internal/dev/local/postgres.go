package local

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"

	"github.com/jackc/pgx/v5"
)

// PostgresSettings is what every private Postgres runs with, before the caller's own.
var PostgresSettings = []string{
	"wal_level=logical", "max_connections=400", "max_replication_slots=40", "max_wal_senders=40",
	"fsync=off", "full_page_writes=off",
}

// PostgresURL returns the superuser's URL for a database of a private server.
func PostgresURL(addr, database string) string {
	return "postgres://postgres@" + addr + "/" + database + "?sslmode=disable"
}

// PostgresReady returns a check that the server at addr takes queries.
func PostgresReady(addr string) func(context.Context) error {
	return func(ctx context.Context) error {
		conn, err := pgx.Connect(ctx, PostgresURL(addr, "postgres"))
		if err != nil {
			return err
		}
		return conn.Close(ctx)
	}
}

// PostgresBin returns the folder of the server's programs, which packages keep off the PATH.
func PostgresBin() (string, error) {
	var found []string
	usualPlaces := []string{
		"/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin", "/opt/homebrew/opt/postgresql*/bin", "/usr/local/opt/postgresql*/bin",
	}
	for _, pattern := range usualPlaces {
		matches, _ := filepath.Glob(pattern + "/initdb")
		found = append(found, matches...)
	}
	if path, err := exec.LookPath("initdb"); err == nil {
		found = append(found, path)
	}

	// The last that was found wins, so the one on the PATH goes before all others.
	for _, path := range slices.Backward(found) {
		if path, err := filepath.EvalSymlinks(path); err == nil {
			return filepath.Dir(path), nil
		}
	}
	return "", errors.New("there is no Postgres server on this machine: run `make servers`")
}

// StartPostgres starts a new cluster. Each setting is NAME=VALUE.
func StartPostgres(ctx context.Context, settings ...string) (*Server, error) {
	return startPostgres(ctx, settings, "initdb", "-A", "trust", "-E", "UTF8", "--no-locale")
}

// StartReplica starts a streaming replica of a private server.
func StartReplica(ctx context.Context, primary string) (*Server, error) {
	return startPostgres(ctx, nil, "pg_basebackup", "-h", "127.0.0.1", "-p", Port(primary), "-R", "-c", "fast")
}

// StartClone starts a base backup of a private server as a primary, on the same timeline.
func StartClone(ctx context.Context, primary string) (*Server, error) {
	return startPostgres(ctx, nil, "pg_basebackup", "-h", "127.0.0.1", "-p", Port(primary), "-c", "fast")
}

// startPostgres has program make the data folder.
func startPostgres(ctx context.Context, settings []string, program string, args ...string) (*Server, error) {
	bin, err := PostgresBin()
	if err != nil {
		return nil, err
	}
	return Launch(ctx, "postgres", func(p *Process, addr string) error {
		p.Path = filepath.Join(bin, "postgres")
		p.Ready = PostgresReady(addr)
		p.Env = []string{"LC_ALL=C"}
		p.stop = syscall.SIGINT  // SIGTERM would wait for its clients to leave
		p.kill = syscall.SIGQUIT // SIGKILL would leave its children running
		p.Args = []string{"-D", "data", "-h", "127.0.0.1", "-p", Port(addr), "-k", ""}
		for _, s := range slices.Concat(PostgresSettings, settings) {
			p.Args = append(p.Args, "-c", s)
		}
		if err := p.DropRoot(); err != nil {
			return err
		}
		return p.Prepare(filepath.Join(bin, program), append(args, "-D", "data", "-U", "postgres", "--no-sync")...)
	})
}

// DropRoot has the program run as another user, since Postgres refuses root.
func (p *Process) DropRoot() error {
	if os.Geteuid() != 0 {
		return nil
	}
	u, err := user.Lookup("nobody")
	if err != nil {
		return err
	}
	uid, _ := strconv.Atoi(u.Uid)
	gid, _ := strconv.Atoi(u.Gid)
	p.user = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	return os.Chown(p.Dir, uid, gid)
}
