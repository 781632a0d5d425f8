package peer

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
)

const (
	lengthBytes  = 4
	maxJSONBytes = 1 << 20
)

// AppendFrame adds a length, a tag and a payload to buf.
func AppendFrame(buf []byte, tag byte, payload []byte) []byte {
	buf = binary.BigEndian.AppendUint32(buf, uint32(len(payload)))
	return append(append(buf, tag), payload...)
}

// ReadFrame reads what AppendFrame wrote, and not a byte more.
func ReadFrame(from io.Reader, limit int) (tag byte, payload []byte, err error) {
	var head [lengthBytes + 1]byte
	if _, err := io.ReadFull(from, head[:]); err != nil {
		return 0, nil, err
	}
	size := binary.BigEndian.Uint32(head[:])
	if int64(size) > int64(limit) {
		return 0, nil, fmt.Errorf("a message of %d bytes is over the limit; is the cluster secret the same on all nodes?", size)
	}
	payload = make([]byte, size)
	_, err = io.ReadFull(from, payload)
	return head[lengthBytes], payload, err
}

// WriteJSON sends one message. Rare messages are JSON so that releases can add fields.
func WriteJSON[T any](to io.Writer, message T) error {
	text, err := json.Marshal(message)
	if err != nil {
		return err
	}
	_, err = to.Write(AppendFrame(nil, 0, text))
	return err
}

// ReadJSON receives what WriteJSON sent.
func ReadJSON[T any](from io.Reader) (T, error) {
	var message T
	_, text, err := ReadFrame(from, maxJSONBytes)
	if err != nil {
		return message, err
	}
	return message, json.Unmarshal(text, &message)
}
