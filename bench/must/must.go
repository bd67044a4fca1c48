// Package must ends a measurement at its first error. Any error spoils a measurement, so none
// is handled where it arises: it travels as a panic to the nearest Catch.
package must

import (
	"fmt"

	"golang.org/x/sync/errgroup"
)

// failure tells this package's panics from those of a bug.
type failure struct{ error }

// Succeed fails on an error.
func Succeed(err error) {
	if err != nil {
		panic(failure{err})
	}
}

// Get returns value, or fails on an error.
func Get[T any](value T, err error) T {
	Succeed(err)
	return value
}

// Be fails with a message unless ok.
func Be(ok bool, format string, args ...any) {
	if !ok {
		Succeed(fmt.Errorf(format, args...))
	}
}

// Catch runs do, and returns its failure.
func Catch(do func()) (err error) {
	defer func() {
		if p := recover(); p != nil {
			f, ours := p.(failure)
			if !ours {
				panic(p)
			}
			err = f.error
		}
	}()
	do()
	return nil
}

// Together calls do on n goroutines, waits for all, and fails if one has.
func Together(n int, do func(i int)) {
	var all errgroup.Group
	for i := range n {
		all.Go(func() error { return Catch(func() { do(i) }) })
	}
	Succeed(all.Wait())
}
