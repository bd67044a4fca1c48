// Command mutate takes each rule of docs/promise.md out of the code in turn, and wants the rule's tests to fail.
// Its arguments name rules; with none it takes all. `make mutate` runs it with the servers that it needs.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"slices"

	"github.com/stokercache/stoker/internal/dev/mutation"
)

const root = "."

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Args[1:])
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, rules []string) error {
	mutations, err := choose(rules)
	if err != nil {
		return err
	}
	if err := checkUnmutated(ctx, mutations); err != nil {
		return err
	}

	var survivors []string
	for _, m := range mutations {
		if !kill(ctx, m) {
			survivors = append(survivors, m.Rule)
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	fmt.Printf("%d of %d mutants were killed.\n", len(mutations)-len(survivors), len(mutations))
	if len(survivors) > 0 {
		return fmt.Errorf("these rules can be taken out without all their tests failing: %v", survivors)
	}
	return nil
}

// choose returns the mutations of some rules, or of all if none is named.
func choose(rules []string) ([]mutation.Mutation, error) {
	all, err := mutation.Load(root)
	if err != nil || len(rules) == 0 {
		return all, err
	}

	var chosen []mutation.Mutation
	for _, rule := range rules {
		i := slices.IndexFunc(all, func(m mutation.Mutation) bool { return m.Rule == rule })
		if i < 0 {
			return nil, fmt.Errorf("there is no rule %q: %s has a file for each", rule, mutation.Folder)
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}

// checkUnmutated runs the tests on the code as it is. One that fails anyway would seem to kill its mutant.
func checkUnmutated(ctx context.Context, mutations []mutation.Mutation) error {
	var tests []mutation.Test
	for _, m := range mutations {
		tests = append(tests, m.Tests...)
	}
	results, err := mutation.RunTests(ctx, root, tests)
	if err != nil {
		return err
	}
	for _, result := range results {
		if result.Failed {
			return fmt.Errorf("%s fails with every rule in place: %s", result.Name, result.Said)
		}
	}
	fmt.Printf("With every rule in place, %d tests pass.\n", len(results))
	return nil
}

// kill reports whether all of a rule's tests fail without it, and prints what each did.
func kill(ctx context.Context, m mutation.Mutation) bool {
	fmt.Printf("Without %s: %s\n", m.Rule, m.Without)
	results, err := m.Run(ctx, root)
	if err != nil {
		fmt.Println("  ERROR", err)
		return false
	}

	killed := true
	for _, result := range results {
		if result.Failed {
			fmt.Printf("  killed by %s: %.200s\n", result.Name, result.Said)
		} else {
			fmt.Printf("  SURVIVED %s\n", result.Name)
			killed = false
		}
	}
	return killed
}
