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
	casesAtOnce = 12
	patience    = 10 * time.Second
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
	for name, size := range map[string]int{"one-node": 1, "three-nodes": 3} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster := harness.Start(t, size)
			for _, transcript := range transcripts {
				t.Run(transcript.name, func(t *testing.T) {
					replayAll(t, filepath.Join("testdata", transcript.name+".txt"), cluster.Addrs(transcript.addr))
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
			if err := cases[i].Replay(slices.Concat(addrs[first:], addrs[:first]), patience); err != nil {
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
