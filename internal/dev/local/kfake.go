package local

import (
	"context"
	"errors"
	"os"
	"strconv"

	"github.com/twmb/franz-go/pkg/kfake"
)

// embedded is a Runner for a broker of Kafka's protocol in this process.
type embedded struct {
	port    int
	dir     string
	cluster *kfake.Cluster
}

// StartEmbeddedKafka starts franz-go's kfake, which needs no Java.
func StartEmbeddedKafka(ctx context.Context) (*Server, error) {
	addr, err := FreeAddr()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "stoker-kfake-")
	if err != nil {
		return nil, err
	}

	port, _ := strconv.Atoi(Port(addr))
	broker := &embedded{port: port, dir: dir}
	if err := broker.Start(ctx); err != nil {
		return nil, errors.Join(err, broker.Close())
	}
	return &Server{Runner: broker, Addr: addr}, nil
}

func (e *embedded) Start(context.Context) (err error) {
	if e.cluster == nil {
		e.cluster, err = kfake.NewCluster(kfake.Ports(e.port), kfake.DataDir(e.dir))
	}
	return err
}

func (e *embedded) Stop() error {
	if e.cluster != nil {
		e.cluster.Close()
		e.cluster = nil
	}
	return nil
}

func (e *embedded) Kill() error   { return e.Stop() }
func (e *embedded) Freeze() error { return errors.ErrUnsupported }
func (e *embedded) Thaw() error   { return nil }
func (e *embedded) Close() error  { return errors.Join(e.Stop(), os.RemoveAll(e.dir)) }
