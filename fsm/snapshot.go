package fsm

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// Kinds of record in partCore.
const (
	recordHeader = iota + 1
	recordNode

	recordBackups = 32
)

// header is the state that belongs to no part. It is a snapshot's first record.
type header struct {
	level       op.Level
	index       uint64
	now         op.Now
	lastFence   uint64
	lastSession op.Session

	backups Backups // has a record of its own, since the first record's fields never change
}

func (h *header) Fields(c *codec.Codec) {
	codec.Uint(c, &h.level)
	codec.Uint(c, &h.index)
	codec.Int(c, &h.now.Wall)
	codec.Int(c, &h.now.Elapsed)
	codec.Uint(c, &h.lastFence)
	codec.Uint(c, &h.lastSession)
}

// Save streams a snapshot. Equal states give equal bytes.
func (m *Machine) Save(to io.Writer) error {
	w := newRecordWriter(to)
	w.put(partCore, recordHeader, &m.header)
	for i := range m.nodes {
		w.put(partCore, recordNode, &m.nodes[i])
	}
	if m.backups != (Backups{}) {
		w.put(partCore, recordBackups, &m.backups)
	}
	for i, part := range m.parts() {
		part.Save(func(kind uint8, record codec.Value) { w.put(partSignals+partID(i), kind, record) })
	}
	return w.close()
}

// Digest returns a hash of the whole state, for comparing replicas.
func (m *Machine) Digest() string {
	hash := sha256.New()
	_ = m.Save(hash) // writing to a hash cannot fail
	return fmt.Sprintf("%x", hash.Sum(nil))
}

// Load builds a machine from a snapshot, which must be all that from holds.
func Load(from io.Reader) (*Machine, error) {
	m := New()
	m.level = 0
	err := readRecords(from, func(part partID, kind uint8, record []byte) error {
		switch err := m.load(part, kind, record); {
		case err == nil || errors.Is(err, ErrTooNew):
			return err
		case errors.Is(err, op.ErrUnknownRecord):
			return fmt.Errorf("record type %d.%d: %w", part, kind, ErrTooNew)
		default:
			return fmt.Errorf("%w: record type %d.%d: %w", ErrDamaged, part, kind, err)
		}
	})
	if err != nil {
		return nil, err
	}
	if m.level == 0 {
		return nil, fmt.Errorf("%w: no header", ErrDamaged)
	}
	return m, nil
}

// CheckSnapshot reads a snapshot to its end and checks its framing and checksums, in little memory.
func CheckSnapshot(from io.Reader) error {
	return readRecords(from, func(partID, uint8, []byte) error { return nil })
}

func (m *Machine) load(part partID, kind uint8, record []byte) error {
	switch {
	case part == partCore && kind == recordHeader:
		if err := codec.Decode(record, &m.header); err != nil {
			return err
		}
		return checkLevel(m.level)
	case part == partCore && kind == recordNode:
		var node Node
		if err := codec.Decode(record, &node); err != nil {
			return err
		}
		m.nodes = append(m.nodes, node)
		return nil
	case part == partCore && kind == recordBackups:
		return codec.Decode(record, &m.backups)
	case part == partCore || part >= partCount:
		return op.ErrUnknownRecord
	default:
		return m.parts()[part-partSignals].Load(kind, record)
	}
}
