package fsm_test

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/op"
)

func init() { generators = append(generators, drawBackupCommand) }

func drawBackupCommand(t *rapid.T, m *fsm.Machine) op.Command {
	return rapid.SampledFrom([]op.Command{
		&fsm.BeginBackup{Every: time.Hour},
		&fsm.EndBackup{Period: m.Now().Wall, Name: "name", Bytes: 7},
		&fsm.EndBackup{Failure: "why"},
	}).Draw(t, "backup")
}

func TestEachPeriodIsDueOneBackup(t *testing.T) {
	noon := op.WallOf(time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC))
	for last, want := range map[time.Duration]bool{
		-time.Hour:       true,
		0:                false,
		10 * time.Minute: false, // by a leader with a shorter period
		time.Hour:        false, // by a calendar that was a little ahead
		1000 * time.Hour: true,
	} {
		period, due := fsm.Backups{Period: noon.Add(last)}.Due(noon.Add(30*time.Minute), time.Hour)
		if period != noon || due != want {
			t.Errorf("after a backup for noon + %v: the period of %v is due: %v", last, period.Time(), due)
		}
	}
}
