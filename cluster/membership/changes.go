package membership

import (
	"fmt"
	"time"

	"trivet/fsm"
	"trivet/fsm/op"
)

// replaceAfter is how long a member must have been silent before a new node of its name replaces it.
const replaceAfter = 2 * time.Second

// Applicant is a node that asks to join.
type Applicant struct {
	ID        fsm.NodeID
	Name      string
	MaxLevel  op.Level // the highest that its build can apply
	WasMember bool     // it only asks whether it is still one
}

// Admission is what the leader does for an applicant. The zero value is nothing: it is a member.
type Admission struct {
	Replace []Member // members of its name, to be removed first if CheckReplacement allows it
	Add     bool     // add it, without a vote
}

// Admit decides on an applicant.
func Admit(v View, applicant Applicant) (Admission, error) {
	_, isMember := v.Member(applicant.ID)
	switch {
	case isMember:
		return Admission{}, nil
	case applicant.WasMember:
		return Admission{}, ErrRemoved
	case applicant.MaxLevel < v.Level:
		return Admission{}, fmt.Errorf("%w: the cluster is at feature level %d and this build stops at %d; upgrade it",
			ErrRefused, v.Level, applicant.MaxLevel)
	default:
		return Admission{Add: true, Replace: v.where(func(m Member) bool { return m.Name == applicant.Name })}, nil
	}
}

// CheckReplacement decides whether a new node may take the place of old, which has
// just been called. Neither ok nor an error means that it is too soon to tell.
func CheckReplacement(old Member, answered bool) (ok bool, err error) {
	if answered {
		return false, fmt.Errorf("%w: a running member is already named %s", ErrRefused, old.Name)
	}
	return old.Silence >= replaceAfter, nil
}

// AwaitingVote returns the running members that want a vote and have none.
func AwaitingVote(v View) []Member {
	return v.where(func(m Member) bool { return !m.Voter && m.Introduced && !m.Replica && !m.Down && m.Reachable })
}

// CatchUp is an index that a member awaiting its vote must reach in time. The zero value has lapsed.
type CatchUp struct {
	Index uint64
	By    time.Time
}

// Promote decides whether a member of AwaitingVote gets its vote. It does once it has applied what
// the leader had applied at most MaxLag before; the leader's present index would be a moving target.
// Pass next back in at the next call.
func Promote(m Member, goal CatchUp, leaderApplied uint64, now time.Time) (promote bool, next CatchUp) {
	if now.After(goal.By) {
		goal = CatchUp{Index: leaderApplied, By: now.Add(MaxLag)}
	}
	return m.Applied >= goal.Index, goal
}

// CheckRemoval refuses to remove a member that the cluster cannot do without. The view must
// be taken after the previous change of members, and count only what was heard since the request.
func CheckRemoval(v View, leaving Member) error {
	if !Majority(v.votersExcept(leaving.ID), func(m Member) bool { return m.Reachable && m.InSync && !m.Retiring }) {
		return fmt.Errorf("%w: without %s, no majority of the voters would be reachable", ErrRefused, leaving.Name)
	}
	return nil
}

// CommonLevel is the highest feature level that every member's running incarnation allows.
func CommonLevel(v View) op.Level {
	level := op.MaxLevel
	for _, m := range v.Members {
		if m.Down {
			return 0 // it may come back as an older build
		}
		level = min(level, m.MaxLevel)
	}
	return level
}
