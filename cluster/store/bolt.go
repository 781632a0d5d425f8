package store

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/hashicorp/go-msgpack/v2/codec"
	"github.com/hashicorp/raft"
	"go.etcd.io/bbolt"
)

const (
	// mapBytes of address space spare Bolt the remapping that stalls all access as the file grows.
	mapBytes = 1 << 30

	// Bolt never splits a leaf of up to four keys, and rewrites all of a leaf to add one. So an
	// entry above spacedBytes is followed by spacers: tiny keys that push later entries into
	// another leaf. Without them, each append would copy the four entries before it.
	spacedBytes = 64 << 10
	spacers     = 4
)

var (
	logsBucket, settingsBucket = []byte("logs"), []byte("conf")
	entryFormat                = &codec.MsgpackHandle{}

	// errKeyNotFound has the text by which Raft knows a missing key.
	errKeyNotFound = errors.New("not found")
)

// boltFile is raft.db. It has the layout of hashicorp/raft-boltdb, which older releases read it
// with. That library hides the database, and so cannot keep large entries from multiplying in memory.
//
// An entry's key is its index. A spacer's key is that and one more byte, so raft-boltdb takes it
// for the same index, and deletes it with its entry.
type boltFile struct {
	db     *bbolt.DB
	mapped mappedPages
}

func openBoltFile(path string, readOnly bool) (*boltFile, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{
		Timeout:  lockWait,
		ReadOnly: readOnly,
		// The file never shrinks, and its free list would be rewritten at every commit.
		NoFreelistSync:  true,
		FreelistType:    bbolt.FreelistMapType,
		InitialMmapSize: mapBytes,
	})
	if err != nil {
		return nil, err
	}
	return &boltFile{db: db}, nil
}

// createBuckets writes only to a new file.
func (b *boltFile) createBuckets() error {
	tx, err := b.db.Begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if tx.Bucket(logsBucket) != nil && tx.Bucket(settingsBucket) != nil {
		return nil
	}
	for _, name := range [][]byte{logsBucket, settingsBucket} {
		if _, err := tx.CreateBucketIfNotExists(name); err != nil {
			return err
		}
	}
	return tx.Commit()
}

func (b *boltFile) Close() error { return b.db.Close() }

func (b *boltFile) FirstIndex() (uint64, error) { return b.indexAt((*bbolt.Cursor).First) }
func (b *boltFile) LastIndex() (uint64, error)  { return b.indexAt((*bbolt.Cursor).Last) }

func (b *boltFile) indexAt(end func(*bbolt.Cursor) (key, value []byte)) (index uint64, err error) {
	err = b.db.View(func(tx *bbolt.Tx) error {
		if key, _ := end(tx.Bucket(logsBucket).Cursor()); key != nil {
			index = binary.BigEndian.Uint64(key)
		}
		return nil
	})
	return index, err
}

func (b *boltFile) GetLog(index uint64, entry *raft.Log) error {
	return b.db.View(func(tx *bbolt.Tx) error {
		stored := tx.Bucket(logsBucket).Get(keyOf(index))
		if stored == nil {
			return raft.ErrLogNotFound
		}
		defer b.mapped.touched(tx, len(stored))
		*entry = raft.Log{} // or the decoder would write into its old data, which others may share
		return codec.NewDecoderBytes(stored, entryFormat).Decode(entry)
	})
}

func (b *boltFile) StoreLogs(entries []*raft.Log) error {
	const fieldBytes = 128
	return b.db.Update(func(tx *bbolt.Tx) error {
		logs := tx.Bucket(logsBucket)
		for _, entry := range entries {
			encoded := make([]byte, 0, len(entry.Data)+fieldBytes)
			if err := codec.NewEncoderBytes(&encoded, entryFormat).Encode(entry); err != nil {
				return err
			}
			if err := logs.Put(keyOf(entry.Index), encoded); err != nil {
				return err
			}
			for i := byte(0); i < spacers && len(encoded) > spacedBytes; i++ {
				if err := logs.Put(append(keyOf(entry.Index), i), []byte{0}); err != nil {
					return err
				}
			}
			b.mapped.touched(tx, len(encoded)) // Linux maps the neighbours of the pages that Bolt reads
		}
		return nil
	})
}

func (b *boltFile) DeleteRange(first, last uint64) error {
	return b.db.Update(func(tx *bbolt.Tx) error {
		cursor := tx.Bucket(logsBucket).Cursor()
		for key, value := cursor.Seek(keyOf(first)); key != nil && binary.BigEndian.Uint64(key) <= last; key, value = cursor.Next() {
			if err := cursor.Delete(); err != nil {
				return err
			}
			b.mapped.touched(tx, len(value))
		}
		return nil
	})
}

func (b *boltFile) Set(key, value []byte) error {
	return b.db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(settingsBucket).Put(key, value) })
}

func (b *boltFile) Get(key []byte) (value []byte, err error) {
	err = b.db.View(func(tx *bbolt.Tx) error {
		value = bytes.Clone(tx.Bucket(settingsBucket).Get(key))
		if value == nil {
			return errKeyNotFound
		}
		return nil
	})
	return value, err
}

// reusableBytes returns how much of the file holds nothing.
func (b *boltFile) reusableBytes() int64 { return int64(b.db.Stats().FreeAlloc) }

func keyOf(index uint64) []byte { return binary.BigEndian.AppendUint64(nil, index) }
