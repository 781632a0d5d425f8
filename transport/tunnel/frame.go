package tunnel

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"slices"
)

// Kind says what a frame means. Either end skips a kind that it does not know, so releases can add some.
type Kind uint8

// A position counts the bytes that a client has sent since it connected.
const (
	// Ping is a sign of life, from either end.
	Ping Kind = iota + 1

	// Open starts or resumes a stream. Data is an [Opening].
	Open
	// Input has a client's bytes, or none. Number is the position of the latest Checkpoint that arrived.
	Input
	// Hangup follows a client's last byte. Number is 1 if the client may have given up during an outage.
	Hangup
	// Drain asks the node to finish the request in hand and end the stream.
	Drain
	// TicketKept answers Ticket.
	TicketKept

	// Credit, from either end, lets the other send a stream's bytes up to the offset in Number.
	Credit

	// Report has the node's [Status] in Data.
	Report
	// Output has bytes of replies, which the proxy holds until the next Checkpoint.
	Output
	// Checkpoint says that all requests up to the position in Number are answered.
	// Data is what the protocol needs to go on from there, or empty if that is as before.
	Checkpoint
	// Push has whole events, which pass any Output that is held. Number is that of the last.
	Push
	// Confirm asks for an Input at once, for its Number.
	Confirm
	// Ticket has in Data what the proxy must show to resume the stream.
	Ticket
	// End tells the proxy to close the client's socket. Number is 1 if the node cut the client off.
	End
	// Closed is a stream's last frame: nothing is left to resume. Data says why, if it was refused.
	Closed
	// Forgotten says that the ticket is void, and that nobody knows what became of the requests up to the position in Number.
	Forgotten
)

const (
	// Window is how many bytes of a stream either end may send before its first Credit.
	Window = 64 << 10
	// maxBytesFromProxy bounds what a stranger can make a node allocate for one frame.
	maxBytesFromProxy = 2 * Window
	// maxBytesFromNode is above the most events that a node can replay in one Push.
	maxBytesFromNode = 128 << 20
)

var errFrameTooLarge = errors.New("frame too large")

// Frame is one message: its kind, then the other fields as varints, then Data.
type Frame struct {
	Kind   Kind
	Stream uint64 // 0 for the link itself
	Number uint64
	Data   []byte
}

// Flag is the Number of a frame that says yes or no.
func Flag(yes bool) uint64 {
	if yes {
		return 1
	}
	return 0
}

func (f *Frame) appendTo(buf []byte) []byte {
	buf = append(buf, byte(f.Kind))
	for _, field := range [...]uint64{f.Stream, f.Number, uint64(len(f.Data))} {
		buf = binary.AppendUvarint(buf, field)
	}
	return append(buf, f.Data...)
}

// read fills f, and reuses the room that its Data has.
func (f *Frame) read(from *bufio.Reader, maxBytes uint64) error {
	kind, err := from.ReadByte()
	var size uint64
	for _, field := range [...]*uint64{&f.Stream, &f.Number, &size} {
		if err == nil {
			*field, err = binary.ReadUvarint(from)
		}
	}
	if err != nil {
		return err
	}
	if size > maxBytes {
		return errFrameTooLarge
	}
	f.Kind, f.Data = Kind(kind), slices.Grow(f.Data[:0], int(size))[:size]
	_, err = io.ReadFull(from, f.Data)
	return err
}
