package faults

import (
	"errors"
	"testing"
	"time"

	"trivet/test/faults/hooks"
	"trivet/test/harness"
	"trivet/test/wire"
)

func leaderClockAhead(s *scene, meanwhile func()) { s.shiftClock(s.leader, time.Hour, meanwhile) }

func jumpClock(s *scene, meanwhile func()) {
	offsets := []time.Duration{-365 * 24 * time.Hour, -time.Hour, -30 * time.Second, 30 * time.Second, 365 * 24 * time.Hour}
	s.shiftClock(s.anyNode(), offsets[s.rand.IntN(len(offsets))], meanwhile)
}

func (s *scene) shiftClock(n *harness.Node, offset time.Duration, meanwhile func()) {
	s.note("the clock of %s is off by %v", n.Name, offset)
	read := s.expectLog(n, hooks.ReportClock)
	s.changeHooks(n, func(h *hooks.Settings) { h.ClockOffset = offset })
	read() // now, since the next fault may end the node
	meanwhile()
	s.changeHooks(n, func(h *hooks.Settings) { h.ClockOffset = 0 })
}

func plan(t *testing.T, client *wire.ZtickClient, id string, at time.Time) {
	t.Helper()
	if err := errors.Join(client.SetRule("all", "job.", "signal", "fired"), client.Set(id, at)); err != nil {
		t.Fatal(err)
	}
}

func statusOf(t *testing.T, client *wire.ZtickClient, id string) string {
	t.Helper()
	job, err := client.Get(id)
	if err != nil {
		t.Fatal(err)
	}
	return job.Status
}

func TestALeaderWhoseClockIsWrongHandsOverAndFiresNothing(t *testing.T) {
	c := startHooked(t)
	old, client := c.Leader(), wire.Ztick(t, c.Followers()[0].Ztick())
	plan(t, client, "job.later", time.Now().Add(time.Hour))

	setHooks(t, old, hooks.Settings{ClockOffset: 2 * time.Hour})
	old.WaitLog("clock disagrees")
	harness.WaitFor(t, "another leader", func() bool { return c.Leader() != old })
	plan(t, client, "job.now", time.Now())
	harness.WaitFor(t, "the due job to fire", func() bool { return statusOf(t, client, "job.now") == "executed" })
	if status := statusOf(t, client, "job.later"); status != "planned" {
		t.Fatalf("the job that is due in an hour is %s", status)
	}
}

func TestWhileNoClockHasAMajorityOnlySchedulesWait(t *testing.T) {
	c := startHooked(t)
	leader, followers := c.Leader(), c.Followers()
	setHooks(t, followers[0], hooks.Settings{ClockOffset: time.Hour})
	setHooks(t, followers[1], hooks.Settings{ClockOffset: -time.Hour})
	leader.WaitLog("no majority of nodes agrees on the time")

	client := wire.Ztick(t, followers[0].Ztick())
	plan(t, client, "job.due", time.Now().Add(-24*time.Hour))
	// The second grant needs the first lease to end, which also gives the job time to fire.
	for range 2 {
		if _, err := wire.Dflockd(t, followers[1].Dflockd()).Lock("k", 20, 1); err != nil {
			t.Fatal(err)
		}
	}
	if status := statusOf(t, client, "job.due"); status != "planned" {
		t.Fatalf("the job is %s", status)
	}
	setHooks(t, followers[0], hooks.Settings{})
	harness.WaitFor(t, "the job to fire", func() bool { return statusOf(t, client, "job.due") == "executed" })
}
