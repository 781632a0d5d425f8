// Package conformance replays wire transcripts against running servers. README.md has the format.
package conformance

import (
	"fmt"
	"os"
	"strings"
)

// A Case is one conversation of a transcript.
type Case struct {
	Name  string
	Alone bool // it disturbs other cases, or they disturb it
	steps []step
}

type step struct {
	place string // file:line
	text  string
}

// Load reads the cases of a transcript.
func Load(path string) ([]Case, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var cases []Case
	for i, line := range strings.Split(string(content), "\n") {
		place := fmt.Sprintf("%s:%d", path, i+1)
		switch {
		case strings.HasPrefix(line, "== "):
			name, alone := strings.CutSuffix(strings.TrimSpace(line[3:]), "(alone)")
			cases = append(cases, Case{Name: strings.TrimSpace(name), Alone: alone})
		case strings.TrimSpace(line) == "" || strings.HasPrefix(line, "#"):
		case len(cases) == 0:
			return nil, fmt.Errorf("%s: a step outside any case", place)
		default:
			last := &cases[len(cases)-1]
			last.steps = append(last.steps, step{place, line})
		}
	}
	if len(cases) == 0 {
		return nil, fmt.Errorf("%s has no cases", path)
	}
	return cases, nil
}
