package membership

import (
	"fmt"

	"trivet/fsm"
)

// Successor picks the reachable voter that has applied the most, preferring one
// whose clock is right. It returns 0 if all are away or shutting down.
func Successor(v View) fsm.NodeID {
	return bestOf(v.where(func(m Member) bool { return m.Voter && m.ID != v.Self && m.Reachable && !m.Retiring }))
}

func bestOf(candidates []Member) fsm.NodeID {
	var best Member
	for _, m := range candidates {
		if best.ID == 0 || isBetterLeader(m, best) {
			best = m
		}
	}
	return best.ID
}

func isBetterLeader(a, b Member) bool {
	if a.ClockAgreed != b.ClockAgreed {
		return a.ClockAgreed
	}
	return a.Applied > b.Applied
}

// CheckTransfer refuses to pass leadership to a node that cannot take it. A to of 0 stands for any.
func CheckTransfer(v View, to fsm.NodeID) error {
	if to == 0 {
		to = Successor(v)
	}
	if m, _ := v.Member(to); !m.Voter || !m.Reachable {
		return fmt.Errorf("%w: leadership can pass only to another voter that is reachable", ErrRefused)
	}
	return nil
}

// ClockVerdict is what a leader makes of the voters' times of day.
type ClockVerdict int

// The verdicts of JudgeClocks.
const (
	ClocksAgree    ClockVerdict = iota // the leader's clock may fire schedules
	OwnClockIsOff                      // another voter's may, so that one should lead
	ClocksUnheard                      // too few voters report to tell
	ClocksDisagree                     // no voter's may
)

// JudgeClocks decides whether the leader's calendar can be trusted.
func JudgeClocks(v View) ClockVerdict {
	self, _ := v.Member(v.Self)
	switch {
	case self.ClockAgreed:
		return ClocksAgree
	case len(v.where(func(m Member) bool { return m.Voter && m.ClockAgreed })) > 0:
		return OwnClockIsOff
	case !Majority(v.voters(), func(m Member) bool { return m.Reachable }):
		return ClocksUnheard
	default:
		return ClocksDisagree
	}
}
