// Command summary runs `go test` with its own arguments and reports what a reader needs: a line a
// package, the output of what failed, each skipped test with its reason, and the totals.
package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
)

// An event is a line of `go test -json`.
type event struct {
	Action, Package, Test, Output string
	Elapsed                       float64
}

type summary struct {
	out            io.Writer
	output         map[string][]string // by "package test", until its verdict
	passed, failed int
	skipped        []string
}

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "go test:", err)
		os.Exit(1)
	}
}

func run() error {
	cmd := exec.Command("go", append([]string{"test", "-json"}, os.Args[1:]...)...)
	cmd.Stderr = os.Stderr
	events, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	return errors.Join(summarize(events, os.Stdout), cmd.Wait())
}

func summarize(events io.Reader, out io.Writer) error {
	s := summary{out: out, output: map[string][]string{}}
	lines := bufio.NewScanner(events)
	for lines.Scan() {
		var e event
		if err := json.Unmarshal(lines.Bytes(), &e); err != nil {
			fmt.Fprintln(out, lines.Text())
			continue
		}
		s.add(e)
	}
	for _, line := range s.skipped {
		fmt.Fprintln(out, "skipped", line)
	}
	fmt.Fprintf(out, "%d passed, %d failed, %d skipped\n", s.passed, s.failed, len(s.skipped))
	return lines.Err()
}

func (s *summary) add(e event) {
	key := e.Package + " " + e.Test
	switch e.Action {
	case "build-output":
		fmt.Fprint(s.out, e.Output)
	case "output":
		if !strings.HasPrefix(e.Output, "=== ") {
			s.output[key] = append(s.output[key], e.Output)
		}
	case "pass", "fail", "skip":
		if e.Test == "" {
			s.endPackage(e)
		} else {
			s.endTest(e, key)
		}
		delete(s.output, key)
	}
}

func (s *summary) endTest(e event, key string) {
	output := s.output[key]
	switch e.Action {
	case "pass":
		s.passed++
	case "fail":
		s.failed++
		fmt.Fprint(s.out, strings.Join(output, ""))
	case "skip":
		if len(output) > 1 { // the last line is the verdict, and the one before it the reason
			key += ": " + strings.TrimSpace(output[len(output)-2])
		}
		s.skipped = append(s.skipped, key)
	}
}

func (s *summary) endPackage(e event) {
	switch e.Action {
	case "pass":
		fmt.Fprintf(s.out, "ok  \t%s\t%.1fs\n", e.Package, e.Elapsed)
	case "fail":
		// A test that panicked or timed out has output but no verdict.
		for _, key := range slices.Backward(slices.Sorted(maps.Keys(s.output))) {
			if strings.HasPrefix(key, e.Package+" ") {
				fmt.Fprint(s.out, strings.Join(s.output[key], ""))
			}
		}
	}
}
