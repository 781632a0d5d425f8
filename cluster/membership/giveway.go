package membership

import (
	"time"

	"trivet/fsm"
)

const (
	// slowDiskFactor is how many times slower than its followers' a leader's disk may be.
	// Leadership moves only to a disk that is this much faster, so it cannot go round in circles.
	slowDiskFactor = 5
	// unreachableAfter is longer than a link takes to fail and to be made again, and ends
	// before the followers are declared dead or their clients' commands time out.
	unreachableAfter = 3 * time.Second
	// snapshotRest keeps nodes that all lack a snapshot from passing leadership round without a pause.
	snapshotRest = time.Minute
)

// LeaderHealth is what a leader has measured of itself.
type LeaderHealth struct {
	// StoreTime is how long it has lately taken to store an entry, and FollowerStoreTimes
	// how long each other voter took meanwhile. 0 stands for not known.
	StoreTime          time.Duration
	FollowerStoreTimes map[fsm.NodeID]time.Duration

	LacksSnapshot  bool // a member needs one, and it can neither read nor write one
	SinceResigning time.Duration
}

// Resignation is a leader's decision to give way. The zero value is to stay.
type Resignation struct {
	To     fsm.NodeID
	Reason string
	Urgent bool // the cluster is not serving, so there is no time to let scheduled runs finish
}

// GiveWay decides whether a leader that is alive should make room for another. It does only if the
// cluster would then be better off: a fault that the others share moves nothing.
func GiveWay(v View, h LeaderHealth) Resignation {
	cannotReachLeader := func(m Member) bool { return !m.Linked && m.Silence >= unreachableAfter }
	if !Majority(v.voters(), func(m Member) bool { return !cannotReachLeader(m) }) {
		if to := v.successorWithMajority(anyone, anyone); to != 0 {
			return Resignation{To: to, Reason: "most voters cannot connect to this node's peer port", Urgent: true}
		}
	}
	farFaster := func(m Member) bool {
		took := h.FollowerStoreTimes[m.ID]
		return took > 0 && took*slowDiskFactor <= h.StoreTime
	}
	// A follower that is being sent a snapshot stores no entries, so nothing is known against it.
	notSlow := func(m Member) bool { return h.FollowerStoreTimes[m.ID] == 0 || farFaster(m) }
	if to := v.successorWithMajority(farFaster, notSlow); to != 0 {
		return Resignation{To: to, Reason: "this node's disk is far slower than its followers'", Urgent: h.StoreTime >= MaxLag/2}
	}
	if h.LacksSnapshot && h.SinceResigning >= snapshotRest {
		if to := bestOf(v.fitFollowers(func(m Member) bool { return m.Reachable })); to != 0 {
			return Resignation{To: to, Reason: "a member needs a snapshot, and this node can neither read nor write one"}
		}
	}
	return Resignation{}
}

func anyone(Member) bool { return true }

// successorWithMajority picks the best follower that mayLead, provided that the followers who mayServe are a majority
// without the leader. Those may be behind: they vote all the same, and catch up from the successor.
func (v View) successorWithMajority(mayLead, mayServe func(Member) bool) fsm.NodeID {
	serves := func(m Member) bool { return m.ID != v.Self && m.Answering && !m.Retiring && mayServe(m) }
	if !Majority(v.voters(), serves) {
		return 0
	}
	return bestOf(v.fitFollowers(mayLead))
}

// fitFollowers returns the other voters that pass test and could win an election.
func (v View) fitFollowers(test func(Member) bool) []Member {
	return v.where(func(m Member) bool { return m.Voter && m.ID != v.Self && m.InSync && !m.Retiring && test(m) })
}
