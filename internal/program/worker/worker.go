// Package worker wires the warm-up worker, whose work is in service/warmup.
package worker

import (
	"context"

	"github.com/stokercache/stoker/internal/program/backend"
	"github.com/stokercache/stoker/internal/program/process"
	"github.com/stokercache/stoker/internal/service/warmup"
	"github.com/stokercache/stoker/internal/store/kafka"
	"github.com/stokercache/stoker/internal/store/postgres/origin"
)

// Service is the warm-up worker. It is ready while it is a member of its Kafka group.
var Service = process.Service{
	Name:          "warmup-worker",
	Addr:          "127.0.0.1:7471",
	TokenVariable: "STOKER_VIEW_TOKEN",
	Needs:         backend.Needs,
	Wire:          backend.Wire(run),
}

// originConns is enough for the highest warmup.queries. Claims set the real limit.
const originConns = 65

func run(ctx context.Context, proc backend.Process) error {
	dropBallast := process.SpareCollections()
	defer dropBallast()

	rows, err := origin.Open(ctx, proc.Env.DatabaseURL, proc.Env.ReplicaURL, originConns)
	if err != nil {
		return err
	}
	defer rows.Close()
	if err := proc.AwaitOwnState(ctx); err != nil {
		return err
	}

	proc.ReadyUnless(func() error { return proc.Joined(kafka.WorkerGroup) })
	worker := warmup.New(proc.DB, proc.States, proc.Fleet, rows, proc.Log, proc.Metrics)
	return worker.Run(ctx, proc.Bus)
}
