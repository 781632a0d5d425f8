package membership

import (
	"errors"
	"slices"
	"testing"
	"time"

	"trivet/fsm"
	"trivet/fsm/op"
)

func TestAdmit(t *testing.T) {
	for name, c := range map[string]struct {
		applicant Applicant
		add       bool
		replace   []fsm.NodeID
		err       error
	}{
		"a new name":       {applicant: Applicant{ID: 9, Name: "n9", MaxLevel: 2}, add: true},
		"a member's name":  {applicant: Applicant{ID: 9, Name: "n2", MaxLevel: 2}, add: true, replace: []fsm.NodeID{2}},
		"a member":         {applicant: Applicant{ID: 2, Name: "n2", MaxLevel: 2, WasMember: true}},
		"a removed member": {applicant: Applicant{ID: 9, Name: "n2", MaxLevel: 2, WasMember: true}, err: ErrRemoved},
		"too old a build":  {applicant: Applicant{ID: 9, Name: "n2", MaxLevel: 1}, err: ErrRefused},
	} {
		got, err := Admit(viewOf("ok", "away", "ok"), c.applicant)
		if got.Add != c.add || !slices.Equal(ids(got.Replace), c.replace) || !errors.Is(err, c.err) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestCheckReplacement(t *testing.T) {
	for name, c := range map[string]struct {
		silence      time.Duration
		answered, ok bool
		err          error
	}{
		"long silent":         {silence: replaceAfter, ok: true},
		"silent for a moment": {silence: replaceAfter / 2},
		"silent, but answers": {silence: time.Hour, answered: true, err: ErrRefused},
	} {
		if ok, err := CheckReplacement(Member{Silence: c.silence}, c.answered); ok != c.ok || !errors.Is(err, c.err) {
			t.Errorf("%s: got %v, %v", name, ok, err)
		}
	}
}

func TestOnlyARunningNonvoterThatWantsAVoteAwaitsOne(t *testing.T) {
	v := viewOf("ok", "nonvoter", "replica", "nonvoter unknown", "nonvoter dead", "nonvoter away")
	if got := ids(AwaitingVote(v)); !slices.Equal(got, []fsm.NodeID{2}) {
		t.Fatal(got)
	}
}

func TestPromote(t *testing.T) {
	const leaderApplied = 100
	now := time.Unix(1000, 0)
	running, lapsed, fresh := CatchUp{80, now.Add(time.Second)}, CatchUp{80, now.Add(-time.Second)}, CatchUp{100, now.Add(MaxLag)}
	for name, c := range map[string]struct {
		applied    uint64
		goal, next CatchUp
		promote    bool
	}{
		"level at first sight":  {applied: 100, next: fresh, promote: true},
		"behind at first sight": {applied: 90, next: fresh},
		"at its goal in time":   {applied: 80, goal: running, next: running, promote: true},
		"short of its goal":     {applied: 79, goal: running, next: running},
		"at its goal too late":  {applied: 80, goal: lapsed, next: fresh},
	} {
		if promote, next := Promote(Member{Applied: c.applied}, c.goal, leaderApplied, now); promote != c.promote || next != c.next {
			t.Errorf("%s: got %v, %+v", name, promote, next)
		}
	}
}

func TestCheckRemoval(t *testing.T) {
	for name, c := range map[string]struct {
		view    View // the last member leaves
		allowed bool
	}{
		"one of three":                  {viewOf("ok", "ok", "ok"), true},
		"the one that is away":          {viewOf("ok", "ok", "away"), true},
		"while another is away":         {viewOf("ok", "away", "ok"), false},
		"a replica is no stand-in":      {viewOf("ok", "away", "replica", "ok"), false},
		"a replica, while one is away":  {viewOf("ok", "ok", "away", "replica"), true},
		"one of four, while one's away": {viewOf("ok", "ok", "away", "ok"), true},
		"while another is stuck":        {viewOf("ok", "stuck", "ok"), false},
		"while another is stopping":     {viewOf("ok", "retiring", "ok"), false},
		"the last voter":                {viewOf("ok"), false},
	} {
		err := CheckRemoval(c.view, c.view.Members[len(c.view.Members)-1])
		if c.allowed && err != nil || !c.allowed && !errors.Is(err, ErrRefused) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestCommonLevel(t *testing.T) {
	for other, want := range map[string]op.Level{"ok": op.MaxLevel, "old": 2, "replica old": 2, "dead": 0, "unknown": 0} {
		if got := CommonLevel(viewOf("ok", other, "ok")); got != want {
			t.Errorf("%s: got %d", other, got)
		}
	}
}
