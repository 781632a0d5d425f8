package fsm_test

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/access"
	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/fsm/values"
)

func init() { generators = append(generators, drawAccessCommand) }

func drawAccessCommand(t *rapid.T, m *fsm.Machine) op.Command {
	name := rapid.SampledFrom([]string{"a", "b"}).Draw(t, "name")
	note := access.Note{Actor: name, Action: "act", Target: strings.Repeat(name, rapid.SampledFrom([]int{1, 300}).Draw(t, "length"))}
	return rapid.SampledFrom([]op.Command{
		&access.CreateToken{Name: name, Role: access.App, Hash: access.HashOf(note.Target), Lifetime: time.Hour},
		&access.RevokeToken{Name: name},
		&note,
		&fsm.Audited{Note: note, SkipIfNone: name == "a", Command: drawValueCommand(t, m)},
	}).Draw(t, "access command")
}

func TestTheAuditLogKeepsTheLatestChangesThatHappened(t *testing.T) {
	r := fsmtest.New(t)
	audited := func(action string, command op.Command) {
		r.Send(0, &fsm.Audited{Note: access.Note{Action: action, Target: strings.Repeat("x", 1000)}, SkipIfNone: true, Command: command})
	}
	audited("refused", &access.RevokeToken{Name: "none"})
	audited("found none", &values.Remove{Name: "none"})
	audited("flush", &jobs.Flush{})
	audited("flush", &jobs.Flush{})
	records := slices.Collect(r.Access.Records(math.MaxUint64))
	if len(records) != 2 || records[0].ID != 2 || records[1].Action != "flush" || len(records[0].Target) != 256 {
		t.Fatalf("got %+v", records)
	}
	r.SkipTwin = true
	for range access.MaxRecords - 1 {
		r.Send(0, &access.Note{})
	}
	records = slices.Collect(fsmtest.Reload(t, r.Machine).Access.Records(math.MaxUint64))
	if len(records) != access.MaxRecords || records[0].ID != access.MaxRecords+1 || records[len(records)-1].ID != 2 {
		t.Fatalf("%d records, from %+v", len(records), records[0])
	}
}
