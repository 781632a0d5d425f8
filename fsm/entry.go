package fsm

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// An entry is a version byte, a stamp, a list of batches, and a CRC-32C of all
// that. A batch is an origin, a number and a list of calls. A call is a part, a
// code, a connection and the command's fields. Each level is encoded once, by
// the node that makes it, and copied as bytes from then on.
const entryVersion = 1

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Stamp is what the leader adds to the commands of an entry.
type Stamp struct {
	Term uint64
	op.Now
	WallAgreed  bool // a majority roughly agrees with Wall; otherwise nothing falls due by it
	HandingOver bool // the leader will start no more runs
	Seed        op.Seed
}

// Fields implements [codec.Value].
func (s *Stamp) Fields(c *codec.Codec) {
	codec.Uint(c, &s.Term)
	codec.Int(c, &s.Wall)
	codec.Int(c, &s.Elapsed)
	codec.Bool(c, &s.WallAgreed)
	codec.Bool(c, &s.HandingOver)
	seed := s.Seed[:]
	codec.Borrowed(c, &seed)
	if c.Reading() && copy(s.Seed[:], seed) != len(s.Seed) {
		c.Fail()
	}
}

// Call is an encoded command with the connection that sent it.
type Call []byte

// Batch is the encoded form of calls that one node sends together.
type Batch []byte

type entryFields struct {
	stamp   Stamp
	batches []Batch
}

func (e *entryFields) Fields(c *codec.Codec) {
	e.stamp.Fields(c)
	codec.Slice(c, &e.batches, codec.Borrowed)
}

type batchFields struct {
	origin Origin
	seq    uint64
	calls  []Call
}

func (b *batchFields) Fields(c *codec.Codec) {
	b.origin.Fields(c)
	codec.Uint(c, &b.seq)
	codec.Slice(c, &b.calls, codec.Borrowed)
}

// EncodeCall encodes a command from the node's connection number conn, or from none if that is 0.
func EncodeCall(conn uint64, command op.Command) Call {
	const typicalBytes = 64
	id := kinds.of(command).id
	buf := append(make([]byte, 0, typicalBytes), byte(id.part), id.code)
	return codec.Append(binary.AppendUvarint(buf, conn), command)
}

// EncodeBatch packs calls. An origin numbers its batches from 1, without gaps.
// The zero origin is the leader itself, whose batches are never sent twice.
func EncodeBatch(origin Origin, seq uint64, calls []Call) Batch {
	return codec.Append(make([]byte, 0, packedSize(calls)), &batchFields{origin, seq, calls})
}

// Len returns the number of calls in the batch, or 0 if it is damaged.
func (b Batch) Len() int {
	var fields batchFields
	if codec.Decode(b, &fields) != nil {
		return 0
	}
	return len(fields.calls)
}

// EncodeEntry packs batches into what the log stores. With none, it only moves time on.
func EncodeEntry(stamp Stamp, batches []Batch) []byte {
	buf := append(make([]byte, 0, packedSize(batches)), entryVersion)
	buf = codec.Append(buf, &entryFields{stamp, batches})
	return binary.BigEndian.AppendUint32(buf, crc32.Checksum(buf, castagnoli))
}

// packedSize is enough room for items and the fields around them.
func packedSize[T ~[]byte](items []T) int {
	size := 64
	for _, item := range items {
		size += binary.MaxVarintLen32 + len(item)
	}
	return size
}

type batch struct {
	origin Origin
	seq    uint64
	calls  []call
}

type call struct {
	kind    *kind
	conn    uint64
	command op.Command
}

// decodeEntry reads all of an entry before any of it is applied.
func decodeEntry(data []byte) (Stamp, []batch, error) {
	end := len(data) - crc32.Size
	if end < 1 || crc32.Checksum(data[:end], castagnoli) != binary.BigEndian.Uint32(data[end:]) {
		return Stamp{}, nil, fmt.Errorf("%w: wrong checksum", ErrDamaged)
	}
	if data[0] != entryVersion {
		return Stamp{}, nil, fmt.Errorf("entry format %d: %w", data[0], ErrTooNew)
	}
	var entry entryFields
	if err := codec.Decode(data[1:end], &entry); err != nil {
		return Stamp{}, nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	batches := make([]batch, len(entry.batches))
	for i, encoded := range entry.batches {
		var err error
		batches[i], err = decodeBatch(encoded)
		if err != nil {
			return Stamp{}, nil, err
		}
	}
	return entry.stamp, batches, nil
}

func decodeBatch(data Batch) (batch, error) {
	var fields batchFields
	if err := codec.Decode(data, &fields); err != nil {
		return batch{}, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	b := batch{origin: fields.origin, seq: fields.seq, calls: make([]call, len(fields.calls))}
	for i, encoded := range fields.calls {
		var err error
		b.calls[i], err = decodeCall(encoded)
		if err != nil {
			return batch{}, err
		}
	}
	return b, nil
}

func decodeCall(data Call) (call, error) {
	const idBytes = 2
	if len(data) < idBytes {
		return call{}, fmt.Errorf("%w: short command", ErrDamaged)
	}
	k := kinds.byID[kindID{partID(data[0]), data[1]}]
	if k == nil {
		return call{}, fmt.Errorf("command type %d.%d: %w", data[0], data[1], ErrTooNew)
	}
	conn, size := binary.Uvarint(data[idBytes:])
	if size <= 0 {
		return call{}, fmt.Errorf("%w: bad connection number", ErrDamaged)
	}
	command := k.blank()
	if err := codec.Decode(data[idBytes+size:], command); err != nil {
		return call{}, fmt.Errorf("%w: %T: %w", ErrDamaged, command, err)
	}
	if raise, ok := command.(*RaiseLevel); ok {
		if err := checkLevel(raise.To); err != nil {
			return call{}, err
		}
	}
	return call{kind: k, conn: conn, command: command}, nil
}
