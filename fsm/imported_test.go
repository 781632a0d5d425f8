package fsm_test

import (
	"time"

	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/imported"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
)

func init() { generators = append(generators, drawImportCommand) }

func drawImportCommand(t *rapid.T, m *fsm.Machine) op.Command {
	name := rapid.SampledFrom([]string{"a", "b"}).Draw(t, "name")
	place := jobs.Place(rapid.Uint8Range(0, 5).Draw(t, "place")) // 5 is out of range
	at := rapid.SampledFrom([]op.Wall{-op.Never, 0, m.Now().Wall.Add(time.Minute), op.Never}).Draw(t, "at")
	job := jobs.Job{Queue: name, JID: "j1", Type: "T", Args: "[]", Retry: 2, Failure: &jobs.Failure{RetryCount: int64(at)}}
	moved := jobs.ImportedJob{Mark: imported.MarkOf(name, string(rune(place))), Job: job.Pack(), Place: place, At: at, WID: "w1"}
	rule := schedule.SetRule{ID: name, Pattern: name[:place%2], Runner: schedule.Runner{Kind: schedule.Shell, Args: []string{"true"}}}

	return rapid.SampledFrom([]op.Command{
		&jobs.Import{Queues: []jobs.ImportedQueue{{Name: name, Paused: at == 0}}, Jobs: []jobs.ImportedJob{moved, moved}},
		&schedule.Import{Rules: []schedule.SetRule{rule}, Jobs: []schedule.SetJob{{ID: name, At: at}, {ID: name}}},
		&jobs.ForgetImports{},
		&schedule.ForgetImports{},
	}).Draw(t, "import")
}
