package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
)

// A journal whose last records were zeroed looks like one to which they were never written. So a
// second file says how far the journal is known to be synced: its epoch, an offset and a checksum.
//
// That file is written after each sync of the journal, so it never claims too much. It is synced
// only at Close, so it costs a commit no wait for the disk, and after a power cut it may claim too
// little. A missing or damaged one claims nothing.
const journalEndFile = "journal.end"

type journalEnd struct {
	file *os.File // nil if the disk had no room to make it
	buf  []byte
}

func openJournalEnd(dir string) journalEnd {
	file, _ := os.OpenFile(filepath.Join(dir, journalEndFile), os.O_WRONLY|os.O_CREATE, 0o600)
	return journalEnd{file: file}
}

// readJournalEnd returns the offset up to which the journal of an epoch must be whole, or 0.
func readJournalEnd(dir string, epoch []byte) int {
	const fieldBytes = epochBytes + 4
	content, _ := os.ReadFile(filepath.Join(dir, journalEndFile))
	if len(content) != fieldBytes+crc32.Size || !bytes.HasPrefix(content, epoch) ||
		!bytes.Equal(content[fieldBytes:], valueSum(nil, content[:fieldBytes])) {
		return 0
	}
	return int(binary.BigEndian.Uint32(content[epochBytes:]))
}

func (e *journalEnd) set(epoch []byte, offset int) {
	if e.file == nil {
		return
	}
	e.buf = binary.BigEndian.AppendUint32(append(e.buf[:0], epoch...), uint32(offset))
	e.buf = append(e.buf, valueSum(nil, e.buf)...)
	_, _ = e.file.WriteAt(e.buf, 0) // on failure it keeps an older value, which is still true
}

func (e *journalEnd) close() error {
	if e.file == nil {
		return nil
	}
	return errors.Join(e.file.Sync(), e.file.Close())
}
