package store

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/hashicorp/raft"

	"trivet/fsm"
	"trivet/fsm/codec"
)

// The journal makes new entries durable with one write and one sync, where Bolt
// needs a tree update and two syncs. It is a file of fixed size, written in place.
//
// A record is the journal's epoch, a length, a checksum and entries. The first
// page holds an empty record that names the epoch, and a new epoch disowns all
// that follows. After each sync an empty record seals the end. So a bad record
// with the epoch anywhere behind it was once whole, and is damage; one without
// was cut off by a crash, and was never acknowledged, unless journalEndFile says otherwise.
const (
	journalFile  = "journal"
	journalBytes = 4 << 20
	firstRecord  = 4096
	epochBytes   = 8
	recordHead   = epochBytes + 4 + 4
)

type journal struct {
	file   *os.File
	epoch  [epochBytes]byte
	end    int
	buf    []byte
	synced journalEnd
}

type journalRecord []raft.Log

func (r *journalRecord) Fields(c *codec.Codec) {
	codec.Slice(c, (*[]raft.Log)(r), func(c *codec.Codec, entry *raft.Log) {
		codec.Uint(c, &entry.Index)
		codec.Uint(c, &entry.Term)
		codec.Uint(c, &entry.Type)
		codec.Bytes(c, &entry.Data)
	})
}

// openJournal returns the entries that are in it. The caller must store them and reset it before appending.
func openJournal(dir string, create bool) (*journal, []raft.Log, error) {
	path := filepath.Join(dir, journalFile)
	var entries []raft.Log
	var err error
	if create {
		err = writeZeros(path, journalBytes)
	} else {
		entries, err = readJournal(dir)
	}
	if err != nil {
		return nil, nil, err
	}
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, nil, err
	}
	return &journal{file: file, synced: openJournalEnd(dir)}, entries, nil
}

func (j *journal) close() error { return errors.Join(j.file.Close(), j.synced.close()) }

// writeZeros allocates the file, so that no later sync has to. It goes page by
// page, or Linux would cache the file in large pieces that are slower to sync.
func writeZeros(path string, size int) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	page := make([]byte, firstRecord)
	for written := 0; written < size && err == nil; written += len(page) {
		_, err = file.Write(page)
	}
	return errors.Join(err, file.Sync(), file.Close())
}

func readJournal(dir string) ([]raft.Log, error) {
	content, err := os.ReadFile(filepath.Join(dir, journalFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is %w: it is missing", journalFile, fsm.ErrDamaged)
	}
	if err != nil {
		return nil, err
	}
	entries, err := parseJournal(dir, content)
	if err != nil {
		return nil, fmt.Errorf("%s is %w: %w", journalFile, fsm.ErrDamaged, err)
	}
	return entries, nil
}

func parseJournal(dir string, content []byte) (entries []raft.Log, err error) {
	if len(content) != journalBytes {
		return nil, errors.New("wrong size")
	}
	epoch := content[:epochBytes]
	if _, ok := parseRecord(content, epoch); !ok {
		return nil, errors.New("wrong checksum at the start")
	}
	for rest := content[firstRecord:]; ; {
		payload, ok := parseRecord(rest, epoch)
		if !ok || len(payload) == 0 {
			end := journalBytes - len(rest)
			if bytes.Contains(rest[epochBytes:], epoch) {
				return nil, fmt.Errorf("wrong checksum at byte %d", end)
			}
			if synced := readJournalEnd(dir, epoch); end < synced {
				return nil, fmt.Errorf("it ends at byte %d, but was synced up to byte %d", end, synced)
			}
			return entries, nil
		}
		var record journalRecord
		if err := codec.Decode(payload, &record); err != nil {
			return nil, err
		}
		entries, rest = append(entries, record...), rest[recordHead+len(payload):]
	}
}

func parseRecord(data, epoch []byte) (payload []byte, ok bool) {
	size := int64(binary.BigEndian.Uint32(data[epochBytes:]))
	if !bytes.HasPrefix(data, epoch) || size > 0 && size > int64(len(data)-2*recordHead) {
		return nil, false
	}
	payload = data[recordHead:][:size]
	return payload, bytes.Equal(data[epochBytes+4:recordHead], valueSum(data[:epochBytes+4], payload))
}

// append writes entries, which count once commit has returned, or reports that there is no room for them.
func (j *journal) append(entries []raft.Log) (fitted bool, err error) {
	const entryOverhead = 4 * binary.MaxVarintLen64
	need := 2*recordHead + binary.MaxVarintLen64
	for i := range entries {
		need += entryOverhead + len(entries[i].Data)
	}
	if j.end+need > journalBytes {
		return false, nil
	}
	j.buf = codec.Append(append(j.buf[:0], make([]byte, recordHead)...), (*journalRecord)(&entries))
	j.end += len(j.buf)
	return true, j.put(j.buf, j.end-len(j.buf))
}

// commit makes the last append durable, and seals it.
func (j *journal) commit() error {
	if err := j.sync(); err != nil {
		return err
	}
	return j.seal()
}

// seal writes the empty record at the end.
func (j *journal) seal() error {
	j.buf = append(j.buf[:0], make([]byte, recordHead)...)
	return j.put(j.buf, j.end)
}

// reset empties the journal.
func (j *journal) reset() error {
	_, _ = rand.Read(j.epoch[:]) // documented never to fail
	j.end = firstRecord
	if err := j.put(make([]byte, recordHead), 0); err != nil {
		return err
	}
	return j.sync()
}

// put fills in the head of a record and writes it.
func (j *journal) put(record []byte, at int) error {
	copy(record, j.epoch[:])
	binary.BigEndian.PutUint32(record[epochBytes:], uint32(len(record)-recordHead))
	copy(record[epochBytes+4:], valueSum(record[:epochBytes+4], record[recordHead:]))
	_, err := j.file.WriteAt(record, int64(at))
	return err
}

func (j *journal) sync() error {
	err := syncData(j.file)
	if err == nil {
		j.synced.set(j.epoch[:], j.end)
	}
	return err
}
