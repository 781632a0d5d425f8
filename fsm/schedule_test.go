package fsm_test

import (
	"slices"
	"time"

	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
)

func init() { generators = append(generators, drawScheduleCommand) }

func drawScheduleCommand(t *rapid.T, m *fsm.Machine) op.Command {
	name := func(label string) string {
		return rapid.SampledFrom([]string{"", "a", "a.1", "a.2", "b"}).Draw(t, label)
	}
	delay := rapid.SampledFrom([]time.Duration{-time.Hour, 0, time.Second, time.Hour}).Draw(t, "delay")
	claim := &schedule.Claim{
		Leader:     rapid.Uint64Range(0, 3).Draw(t, "leader"),
		Slots:      rapid.Uint32Range(0, 3).Draw(t, "slots"),
		AtMostOnce: rapid.Bool().Draw(t, "once"),
	}
	finish := &schedule.Finish{JobID: name("finished"), Failed: rapid.Bool().Draw(t, "failed"), Note: "note"}
	// A claim on a clone reveals the key of a triggered job.
	if attempts, _ := (&schedule.Claim{Leader: 3, Slots: 1}).Apply(m.Clone().Schedule, &op.Tx{}); len(attempts) > 0 {
		finish.JobID, finish.Key = attempts[0].JobID, attempts[0].Key
		finish.Attempt = rapid.Uint32Range(1, 2).Draw(t, "attempt")
		claim.Running = slices.Repeat([]schedule.RunKey{finish.Key}, rapid.IntRange(0, 1).Draw(t, "running"))
	}
	return rapid.SampledFrom([]op.Command{
		&schedule.SetJob{ID: name("job"), At: m.Now().Wall.Add(delay)},
		&schedule.SetRule{ID: name("rule"), Pattern: name("pattern"), Runner: schedule.Runner{Kind: schedule.Shell, Args: []string{"true"}}},
		schedule.NewSetRule(name("inside rule"), name("inside pattern"), rapid.SampledFrom([]schedule.Runner{
			{Kind: schedule.Faktory, Args: []string{"a", "Type"}}, {Kind: schedule.Signal, Args: []string{"a"}}, {Kind: schedule.Signal},
		}).Draw(t, "inside runner")),
		claim,
		finish,
		&schedule.RemoveJob{ID: name("removed job")},
		&schedule.RemoveRule{ID: name("removed rule")},
		&schedule.SetRuleWithin{Namespace: "a", SetRule: schedule.SetRule{ID: name("confined rule"), Pattern: "a"}},
		&schedule.RemoveRuleWithin{Namespace: "a", RemoveRule: schedule.RemoveRule{ID: name("confined removal")}},
		&schedule.Prune{Keep: delay},
	}).Draw(t, "schedule")
}
