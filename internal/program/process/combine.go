package process

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/stokercache/stoker/internal/store/postgres/control"
	"github.com/stokercache/stoker/internal/store/redis/shards"
)

// Combine returns a service that runs one or more others as its parts, and has the address of the first. They share
// the HTTP routes, the metrics and whatever they get from Shared. Each has its own connections to Postgres and Redis,
// so that none can starve another. When one stops, all do.
func Combine(name string, parts ...Service) Service {
	first := parts[0]
	return Service{Name: name, Addr: first.Addr, KeepsAddr: first.KeepsAddr, TokenVariable: first.TokenVariable, parts: parts}
}

// whole is one run of a service, with all its parts.
type whole struct {
	log      *slog.Logger
	combined bool
	parts    []part
	shared   map[reflect.Type]any
	closers  []func()
}

// part is one run of a service that is not made of others.
type part struct {
	Service
	Wiring
	proc *Process
}

// Shared returns the one T that all parts of a process have, and calls open for the first that asks. What open
// returns to close it is called once all have stopped. Only a Service's Wire may call Shared.
func Shared[T any](p *Process, open func(*slog.Logger) (_ T, closeIt func(), _ error)) (T, error) {
	if opened, ok := p.whole.shared[reflect.TypeFor[T]()]; ok {
		return opened.(T), nil
	}
	opened, closeIt, err := open(p.whole.log)
	if err != nil {
		return opened, err
	}
	p.whole.shared[reflect.TypeFor[T]()] = opened
	p.whole.later(closeIt)
	return opened, nil
}

// add opens the connections of a part, and wires it.
func (w *whole) add(ctx context.Context, s Service, proc *Process) (err error) {
	proc.DB, err = control.Open(ctx, proc.Env, controlConns)
	if err != nil {
		return err
	}
	w.later(proc.DB.Close)
	proc.Fleet = shards.NewFleet(shards.OptionsOf(proc.Env))
	w.later(proc.Fleet.Close)
	proc.States = control.NewWatcher(ctx, proc.DB.Conn, nil)

	wiring, err := s.Wire(proc)
	if err != nil {
		return err
	}
	if wiring.Close != nil {
		w.later(wiring.Close)
	}
	w.parts = append(w.parts, part{Service: s, Wiring: wiring, proc: proc})
	return nil
}

func (w *whole) later(closeIt func()) { w.closers = append(w.closers, closeIt) }

func (w *whole) close() {
	for _, closeIt := range slices.Backward(w.closers) {
		closeIt()
	}
}

// run runs the parts until ctx ends or one of them returns, and then waits for all.
func (w *whole) run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	var running errgroup.Group
	for _, p := range w.parts {
		running.Go(func() error {
			defer cancel()
			err := p.Run(ctx)
			toldToStop := ctx.Err() != nil && errors.Is(err, context.Canceled)
			if toldToStop {
				return nil
			}
			return w.blame(p, err)
		})
		if !p.GoesFirst {
			continue
		}
		select {
		case <-p.proc.started:
		case <-ctx.Done():
			return running.Wait()
		}
	}
	return running.Wait()
}

// problem returns why any part is not ready. They are asked side by side, so that a slow one fails no other.
func (w *whole) problem(ctx context.Context) error {
	problems := make([]error, len(w.parts))
	var asking errgroup.Group
	for i, p := range w.parts {
		asking.Go(func() error {
			problem := p.proc.Problem()
			if problem == nil && p.Ping != nil {
				problem = p.Ping(ctx)
			}
			problems[i] = w.blame(p, problem)
			return nil
		})
	}
	_ = asking.Wait() // none fails
	return errors.Join(problems...)
}

// blame names the part that an error is from, unless the process has no other name.
func (w *whole) blame(p part, err error) error {
	if err == nil || !w.combined {
		return err
	}
	return fmt.Errorf("%s: %w", p.Name, err)
}
