package store

import "github.com/hashicorp/raft"

const (
	// maxTail is how many entries the journal takes before it is emptied. A copy into Bolt delays a
	// commit or two, so copies must be rare enough not to show in the 99th percentile.
	maxTail = 8192
	// copySteps is the number of parts in which a full journal has reached Bolt.
	copySteps = 8
)

// journalMark is a place in the journal.
type journalMark struct{ entries, bytes int }

// copyAhead copies the tail into Bolt in the background, a part at a time, so that
// little is left for flush, which holds up the log. The caller holds appending.
func (l *Log) copyAhead(tail []raft.Log) {
	if !l.copying.TryLock() {
		return
	}
	end := journalMark{len(tail), l.journal.end}
	if end.entries-l.copied.entries < maxTail/copySteps && end.bytes-l.copied.bytes < journalBytes/copySteps {
		l.copying.Unlock()
		return
	}
	go func() {
		defer l.copying.Unlock()
		if l.write(func() error { return l.putInBolt(tail[l.copied.entries:]) }) == nil {
			l.copied = end
		}
	}()
}

// flush stores entries, which start with the journal's, in Bolt and empties the
// journal. A crash in between only has some of them stored again at Open.
func (l *Log) flush(entries []raft.Log) error {
	l.copying.Lock()
	defer l.copying.Unlock()
	if err := l.putInBolt(entries[l.copied.entries:]); err != nil {
		return err
	}
	l.copied = journalMark{}
	l.tail.Store(new([]raft.Log))
	return l.journal.reset()
}

// awaitCopy returns once no copy is under way.
func (l *Log) awaitCopy() {
	l.copying.Lock()
	defer l.copying.Unlock()
}
