package bench

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"sync/atomic"
)

const (
	// A jid is the run's nonce, the connection and the round, in hex.
	jidDigits     = 8 + 4 + 12
	maxBulkBytes  = 64 << 20
	maxHashRounds = 1 << 20
)

func faktoryLogin(l *link, password string) error {
	greeting, err := l.line()
	if err != nil {
		return err
	}
	var hi struct {
		Salt   string `json:"s"`
		Rounds int    `json:"i"`
	}
	if text, ok := bytes.CutPrefix(greeting, []byte("+HI ")); !ok || json.Unmarshal(text, &hi) != nil || hi.Rounds > maxHashRounds {
		return l.wrong(greeting, "Faktory's greeting")
	}
	if hi.Salt == "" {
		return l.logIn(`HELLO {"v":2}`+"\r\n", "+OK")
	}
	if password == "" {
		return errors.New("the server wants a password")
	}
	hash := sha256.Sum256([]byte(password + hi.Salt))
	for range hi.Rounds - 1 {
		hash = sha256.Sum256(hash[:])
	}
	return l.logIn(fmt.Sprintf(`HELLO {"v":2,"pwdhash":"%x"}`+"\r\n", hash), "+OK")
}

// ledger shows in constant space whether the jobs fetched were those pushed, each once.
type ledger struct {
	balance atomic.Uint64 // hashes of the jobs pushed, less those of the jobs fetched
	backlog atomic.Bool   // an earlier run's jobs were fetched, so some of this one's remain
}

type jobClient struct {
	*run
	link *link
	id   int64
	body []byte // of the latest bulk reply
}

func newJobClient(r *run, l *link, id int64) client { return &jobClient{run: r, link: l, id: id} }

func (c *jobClient) round(n int64) error {
	serial := uint64(c.id)<<48 | uint64(n)
	var space [jidDigits]byte
	jid := appendHex(appendHex(space[:0], uint64(c.nonce), 8), serial, 16)

	// With no retries, a job that a broken run leaves reserved goes away by itself.
	push := append(c.link.begin(`PUSH {"jid":"`), jid...)
	push = append(append(push, `","queue":"`...), c.Name...)
	push = append(append(push, `","jobtype":"TrivetBench","retry":0,"args":["`...), jid...)
	if err := c.link.expect(append(push, "\"]}\r\n"...), "+OK"); err != nil || c.Workload == Push {
		return err
	}

	// Every FETCH follows a PUSH of its own, so the queue cannot be empty.
	if err := c.bulk(append(append(c.link.begin("FETCH "), c.Name...), "\r\n"...)); err != nil {
		return err
	}
	fetched := textAfter(c.body, `"jid":"`)
	var id [jidDigits / 2]byte
	if len(fetched) != jidDigits || !bytes.Equal(textAfter(c.body, `"args":["`), fetched) || string(textAfter(c.body, `"queue":"`)) != c.Name {
		return c.link.wrong(c.body, "a job as it was pushed")
	}
	if _, err := hex.Decode(id[:], fetched); err != nil {
		return c.link.wrong(c.body, "a job as it was pushed")
	}
	if binary.BigEndian.Uint32(id[:]) != c.nonce {
		c.ledger.backlog.Store(true)
	}
	c.ledger.balance.Add(scatter(serial) - scatter(binary.BigEndian.Uint64(id[4:])))

	return c.link.expect(append(append(c.link.begin(`ACK {"jid":"`), fetched...), "\"}\r\n"...), "+OK")
}

// textAfter returns the rest of the string that opening starts in compact JSON.
func textAfter(object []byte, opening string) []byte {
	_, rest, _ := bytes.Cut(object, []byte(opening))
	text, _, _ := bytes.Cut(rest, []byte(`"`))
	return text
}

// bulk sends a request and reads its reply into body.
func (c *jobClient) bulk(request []byte) error {
	header, err := c.link.ask(request)
	if err != nil {
		return err
	}
	digits, isBulk := bytes.CutPrefix(header, []byte("$"))
	size, err := strconv.Atoi(string(digits))
	if !isBulk || err != nil || size < 0 || size > maxBulkBytes {
		return c.link.wrong(header, "a bulk string")
	}
	if cap(c.body) < size+2 {
		c.body = make([]byte, 2*size+2)
	}
	if _, err := io.ReadFull(c.link.in, c.body[:size+2]); err != nil {
		return err
	}
	c.body = c.body[:size]
	if string(c.body[size:size+2]) != "\r\n" {
		return c.link.wrong(c.body, "as many bytes as were announced")
	}
	return nil
}

func (c *jobClient) audit(rounds int64) error {
	if c.Workload == Jobs {
		if c.ledger.balance.Load() != 0 && (!c.named || !c.ledger.backlog.Load()) {
			return fmt.Errorf("%w: the jobs fetched were not those pushed, each once", ErrWrongReply)
		}
		return nil
	}
	if err := c.bulk(c.link.begin("INFO\r\n")); err != nil {
		return err
	}
	var info struct {
		Faktory struct{ Queues map[string]int64 }
	}
	if err := json.Unmarshal(c.body, &info); err != nil {
		return c.link.wrong(c.body, "the sizes of the queues")
	}
	if held := info.Faktory.Queues[c.Name]; held < rounds || held > rounds && !c.named {
		return fmt.Errorf("%w: %d jobs were acknowledged, but queue %s holds %d", ErrWrongReply, rounds, c.Name, held)
	}
	return nil
}

func (c *jobClient) cleanUp() error {
	if c.id > 0 {
		return nil
	}
	return c.link.expect(c.link.begin("QUEUE REMOVE "+c.Name+"\r\n"), "+OK")
}
