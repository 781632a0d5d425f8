package membership

import (
	"errors"
	"testing"

	"trivet/fsm"
)

func TestSuccessor(t *testing.T) {
	for name, c := range map[string]struct {
		view View
		want fsm.NodeID
	}{
		"the one furthest on":       {viewOf("ok", "behind", "ok"), 3},
		"a right clock comes first": {viewOf("ok", "wrong-clock", "behind"), 3},
		"a wrong clock will do":     {viewOf("ok", "wrong-clock", "away"), 2},
		"none that can lead":        {viewOf("ok", "away", "retiring", "nonvoter"), 0},
		"alone":                     {viewOf("ok"), 0},
	} {
		if got := Successor(c.view); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestCheckTransfer(t *testing.T) {
	v := viewOf("ok", "behind", "away", "replica")
	for to, want := range map[fsm.NodeID]error{0: nil, 2: nil, 3: ErrRefused, 4: ErrRefused, 9: ErrRefused} {
		if err := CheckTransfer(v, to); !errors.Is(err, want) {
			t.Errorf("to %v: got %v", to, err)
		}
	}
	if err := CheckTransfer(viewOf("ok", "away"), 0); !errors.Is(err, ErrRefused) {
		t.Errorf("to anyone, with nobody there: got %v", err)
	}
}

func TestJudgeClocks(t *testing.T) {
	for name, c := range map[string]struct {
		view View
		want ClockVerdict
	}{
		"a follower's is off":     {viewOf("ok", "ok", "wrong-clock"), ClocksAgree},
		"the leader's is off":     {viewOf("wrong-clock", "ok", "ok"), OwnClockIsOff},
		"nobody reports":          {viewOf("wrong-clock", "unlinked", "unlinked"), ClocksUnheard},
		"two differ, one is away": {viewOf("wrong-clock", "wrong-clock", "away"), ClocksDisagree},
		"all voters differ":       {viewOf("wrong-clock", "wrong-clock", "wrong-clock", "replica"), ClocksDisagree},
	} {
		if got := JudgeClocks(c.view); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
