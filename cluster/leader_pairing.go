package cluster

import "time"

const (
	// maxPairingWait keeps one slow commit from delaying the next entry too.
	maxPairingWait = 2 * time.Millisecond
	// pairingEntries is for how many entries two busy clients are remembered.
	pairingEntries = 3
)

// pairing gets two busy clients, such as a lock's last holder and its next, into
// one entry. Left alone they take turns, and each waits for the other's commit.
// A client on its own is never delayed. Once a wait has brought no partner, there are
// no more waits until two clients are busy again.
type pairing struct {
	entriesLeft int
	until       time.Time // a later partner would gain nothing over an entry of its own
}

// committed notes how long an entry took, and how many commands were in it or came meanwhile.
func (p *pairing) committed(took time.Duration, commands int) {
	p.entriesLeft = max(p.entriesLeft-1, 0)
	if commands > 1 {
		p.entriesLeft = pairingEntries
	}
	p.until = time.Now().Add(min(took, maxPairingWait))
}

// await returns a partner for a lone command, if one is expected and comes in time.
func (p *pairing) await(inbox <-chan arrival) (partner arrival, came bool) {
	wait := time.Until(p.until)
	if p.entriesLeft == 0 || wait <= 0 {
		return arrival{}, false
	}
	select {
	case partner = <-inbox:
		return partner, true
	case <-time.After(wait):
		p.entriesLeft = 0
		return arrival{}, false
	}
}
