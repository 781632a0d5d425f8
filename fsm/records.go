package fsm

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"trivet/fsm/codec"
)

// A snapshot is a magic string, a version byte and frames. A frame is a 32-bit
// length, that many bytes of records, and the CRC-32C of the whole stream so
// far less the checksums, so frames cannot be dropped or swapped unseen. An
// empty frame ends the stream. A record is a part, a kind, a length and fields.
const (
	snapshotMagic   = "trivet-state"
	snapshotVersion = 1
	frameBytes      = 64 << 10 // a frame ends with the record that passes this
	lengthBytes     = 4
)

// recordWriter keeps its first error for close.
type recordWriter struct {
	to     io.Writer
	frame  []byte // starts with room for its length
	fields []byte
	sum    uint32
	err    error
}

func newRecordWriter(to io.Writer) *recordWriter {
	start := append([]byte(snapshotMagic), snapshotVersion)
	w := &recordWriter{to: to, frame: make([]byte, lengthBytes), sum: crc32.Checksum(start, castagnoli)}
	_, w.err = to.Write(start)
	return w
}

func (w *recordWriter) put(part partID, kind uint8, record codec.Value) {
	if w.err != nil {
		return
	}
	w.fields = codec.Append(w.fields[:0], record)
	w.frame = binary.AppendUvarint(append(w.frame, byte(part), kind), uint64(len(w.fields)))
	w.frame = append(w.frame, w.fields...)
	if len(w.frame) >= frameBytes {
		w.flush()
	}
}

func (w *recordWriter) flush() {
	if w.err != nil {
		return
	}
	binary.BigEndian.PutUint32(w.frame, uint32(len(w.frame)-lengthBytes))
	w.sum = crc32.Update(w.sum, castagnoli, w.frame)
	_, w.err = w.to.Write(binary.BigEndian.AppendUint32(w.frame, w.sum))
	w.frame = w.frame[:lengthBytes]
}

func (w *recordWriter) close() error {
	if len(w.frame) > lengthBytes {
		w.flush()
	}
	w.flush()
	return w.err
}

// readRecords calls each for every record, once its frame has been checked.
// The record's bytes are valid only during the call.
func readRecords(from io.Reader, each func(part partID, kind uint8, record []byte) error) error {
	var frame bytes.Buffer
	if err := readMore(&frame, from, int64(len(snapshotMagic))+1); err != nil {
		return err
	}
	if !bytes.HasPrefix(frame.Bytes(), []byte(snapshotMagic)) {
		return fmt.Errorf("%w: not a snapshot", ErrDamaged)
	}
	if version := frame.Bytes()[len(snapshotMagic)]; version != snapshotVersion {
		return fmt.Errorf("snapshot format %d: %w", version, ErrTooNew)
	}
	sum := crc32.Checksum(frame.Bytes(), castagnoli)
	for {
		frame.Reset()
		if err := readMore(&frame, from, lengthBytes); err != nil {
			return err
		}
		size := int64(binary.BigEndian.Uint32(frame.Bytes()))
		if err := readMore(&frame, from, size+crc32.Size); err != nil {
			return err
		}
		body, trailer := frame.Bytes()[:lengthBytes+size], frame.Bytes()[lengthBytes+size:]
		sum = crc32.Update(sum, castagnoli, body)
		if sum != binary.BigEndian.Uint32(trailer) {
			return fmt.Errorf("%w: wrong checksum", ErrDamaged)
		}
		if size == 0 {
			return expectEnd(from)
		}
		if err := splitRecords(body[lengthBytes:], each); err != nil {
			return err
		}
	}
}

// readMore grows buf only as bytes arrive, so a damaged length allocates nothing.
func readMore(buf *bytes.Buffer, from io.Reader, size int64) error {
	_, err := io.CopyN(buf, from, size)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w: cut short", ErrDamaged)
	}
	return err
}

func expectEnd(from io.Reader) error {
	switch _, err := io.ReadFull(from, make([]byte, 1)); {
	case err == nil:
		return fmt.Errorf("%w: bytes after the end", ErrDamaged)
	case errors.Is(err, io.EOF):
		return nil
	default:
		return err
	}
}

func splitRecords(frame []byte, each func(partID, uint8, []byte) error) error {
	const idBytes = 2
	for len(frame) > idBytes {
		size, sizeBytes := binary.Uvarint(frame[idBytes:])
		if sizeBytes <= 0 || size > uint64(len(frame)-idBytes-sizeBytes) {
			break
		}
		rest := frame[idBytes+sizeBytes:]
		if err := each(partID(frame[0]), frame[1], rest[:size]); err != nil {
			return err
		}
		frame = rest[size:]
	}
	if len(frame) > 0 {
		return fmt.Errorf("%w: bad record length", ErrDamaged)
	}
	return nil
}
