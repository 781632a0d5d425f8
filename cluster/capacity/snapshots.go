package capacity

import "trivet/cluster/store"

const (
	// minLogBytes of new entries, or as many as the last snapshot had, are worth another.
	minLogBytes = 64 << 20
	// maxTrailingBytes bounds the log that is kept behind a snapshot.
	maxTrailingBytes = 256 << 20
)

// SnapshotRule says when a snapshot is due, and how much log to keep behind it.
type SnapshotRule struct {
	Due           Growth // either of its amounts is enough
	TrailingBytes int64
}

// NewSnapshotRule returns the rule for a node whose settings allow maxEntries between snapshots.
// The log's file never shrinks, so on a small disk it is kept to a share. space is the zero value
// if unknown.
func NewSnapshotRule(maxEntries, snapshotBytes int64, space store.Space, short bool) SnapshotRule {
	switch {
	case space.Total == 0:
		return SnapshotRule{Growth{maxEntries, max(minLogBytes, snapshotBytes)}, maxTrailingBytes}
	case short:
		// The log now lives on the reserve, and must be dropped long before it has used that up.
		return SnapshotRule{Due: Growth{maxEntries, space.Reserve() / 8}}
	default:
		return SnapshotRule{Growth{maxEntries, max(min(minLogBytes, space.Total/8), snapshotBytes)}, min(maxTrailingBytes, space.Total/16)}
	}
}

// Progress returns how much of the way to the next snapshot a log has come: 1 when it is due.
func (r SnapshotRule) Progress(log Growth) float64 {
	return max(float64(log.Entries)/float64(r.Due.Entries), float64(log.Bytes)/float64(r.Due.Bytes))
}

// TrailingEntries converts TrailingBytes, for a log whose entries are like these.
func (r SnapshotRule) TrailingEntries(log Growth) uint64 {
	return uint64(r.TrailingBytes * log.Entries / max(log.Bytes, 1))
}

// StartingPoint returns the Progress, between 0.5 and 1, at which a member starts its next
// snapshot. All members apply the same log, so at one point they would all start together. Each
// rank has a range of its own, and draw, from 0 to 1, keeps the members from falling into step.
func StartingPoint(rank, members int, draw float64) float64 {
	return 1 - (float64(rank)+draw/2)/float64(2*max(members, rank+1))
}
