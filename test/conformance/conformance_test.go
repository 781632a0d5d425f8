package conformance

import (
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"trivet/test/harness"
)

const (
	casesAtOnce  = 12
	replyTimeout = 10 * time.Second
)

var transcripts = []struct {
	name string
	addr func(*harness.Node) string
}{
	{"faktory", (*harness.Node).Faktory},
	{"dflockd", (*harness.Node).Dflockd},
	{"dflockd-released", (*harness.Node).DflockdReleased},
	{"ztick", (*harness.Node).Ztick},
}

func TestTranscripts(t *testing.T) {
	for name, start := range map[string]func(*testing.T) []*harness.Node{
		"one-node":    func(t *testing.T) []*harness.Node { return harness.Start(t, 1).Nodes },
		"three-nodes": func(t *testing.T) []*harness.Node { return harness.Start(t, 3).Nodes },
		"proxy":       func(t *testing.T) []*harness.Node { return []*harness.Node{harness.Start(t, 3).Proxy()} },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			servers := start(t)
			for _, transcript := range transcripts {
				t.Run(transcript.name, func(t *testing.T) {
					var addrs []string
					for _, server := range servers {
						addrs = append(addrs, transcript.addr(server))
					}
					replayAll(t, filepath.Join("testdata", transcript.name+".txt"), addrs)
				})
			}
		})
	}
}

func replayAll(t *testing.T, path string, addrs []string) {
	cases, err := Load(path)
	if err != nil {
		t.Fatal(err)
	}
	run := func(i int) {
		t.Run(cases[i].Name, func(t *testing.T) {
			first := i % len(addrs)
			if err := cases[i].Replay(slices.Concat(addrs[first:], addrs[:first]), replyTimeout); err != nil {
				t.Error(err)
			}
		})
	}
	// The cases mostly wait, so more of them run at once than t.Parallel would allow.
	var together errgroup.Group
	together.SetLimit(casesAtOnce)
	for i, c := range cases {
		if !c.Alone {
			together.Go(func() error { run(i); return nil })
		}
	}
	_ = together.Wait() // failures go to t
	for i, c := range cases {
		if c.Alone {
			run(i)
		}
	}
}
