package fsm_test

import (
	"time"

	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/cron"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

func init() { generators = append(generators, drawCronCommand) }

func drawCronCommand(t *rapid.T, m *fsm.Machine) op.Command {
	name := rapid.SampledFrom([]string{"a", "b"}).Draw(t, "entry")
	configure := &cron.Configure{
		Entries: []cron.Spec{{
			Name:     name,
			Schedule: rapid.SampledFrom([]string{"@hourly", "@daily"}).Draw(t, "schedule"),
			Rule:     rapid.SampledFrom([]string{"", "", "a"}).Draw(t, "rule"),
			Job:      (&jobs.Job{Queue: "a", Type: "Type", Args: "[]"}).Pack(),
		}},
		Throttles: []jobs.Throttle{{Queue: name, Concurrency: rapid.Int64Range(0, 4).Draw(t, "concurrency")}},
		Prune:     rapid.IntRange(0, 4).Draw(t, "prune") == 4,
	}
	entry, _ := m.Cron.Entry(name)
	now := m.Now().Wall
	fire := &cron.Fire{
		Name: name, Revision: entry.Revision, From: entry.Next.At,
		AsOf:    now.Add(rapid.SampledFrom([]time.Duration{0, 0, time.Hour}).Draw(t, "ahead")),
		Runs:    []op.Wall{now.Add(-time.Second), now}[:rapid.IntRange(0, 2).Draw(t, "runs")],
		Skipped: rapid.Uint64Range(0, 2).Draw(t, "skipped"),
		Next:    cron.Occurrence{At: now.Add(time.Second), Local: now.Add(time.Hour)},
	}
	commands := []op.Command{configure, fire, fire, &cron.Remove{Name: name}}
	if m.Level() >= op.ResilienceLevel {
		configure.Entries[0].Options = cron.Options{
			Overlap: rapid.SampledFrom([]cron.Overlap{cron.Allow, cron.SkipOverlap, cron.QueueOverlap}).Draw(t, "overlap"),
			Retries: rapid.Uint32Range(0, 1).Draw(t, "retries"),
		}
		configure.Policies = []jobs.SetPolicy{{Queue: name, Policy: jobs.Policy{Priorities: true}}}[:rapid.IntRange(0, 1).Draw(t, "policies")]
		finish := &cron.Finish{Output: "output"}
		for job := range m.Schedule.Jobs("", "") {
			finish.JobID = job.ID
		}
		commands[0] = configure.Command()
		commands = append(commands, commands[0], &cron.RunNow{Name: name}, &cron.Pause{Name: name, Paused: rapid.Bool().Draw(t, "paused")}, finish)
	}
	return rapid.SampledFrom(commands).Draw(t, "cron")
}
