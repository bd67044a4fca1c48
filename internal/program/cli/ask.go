package cli

import (
	"bufio"
	"context"
	"os"
	"strings"

	"golang.org/x/term"
)

// hasTerminal reports whether standard input is one, so that a question can be answered.
func (c call) hasTerminal() bool {
	file, isFile := c.in.(*os.File)
	return isFile && term.IsTerminal(int(file.Fd()))
}

// ask prints a question, and returns the next line of standard input.
func (c call) ask(ctx context.Context, question string) (string, error) {
	c.note("%s", question)

	// A read of standard input cannot be cancelled, so an interrupt leaves it behind.
	answer := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(c.in).ReadString('\n')
		answer <- strings.TrimSpace(line)
	}()
	select {
	case line := <-answer:
		return line, nil
	case <-ctx.Done():
		return "", exitInterrupted
	}
}
