package faktory

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"runtime"
	"time"
)

const (
	minRounds    = 4000
	roundChoices = 4096
	saltBytes    = 8

	// One hash runs at a time for every coresPerSlot cores. After a wrong guess its slot rests for
	// restFactor times as long as the hash took, so guessing can use a sixteenth of a large machine.
	coresPerSlot = 4
	restFactor   = 3
	// maxRest caps that rest. A hash that was preempted looks slow, and would otherwise delay all logins.
	maxRest = 5 * time.Millisecond
	// slotWait is how long a HELLO queues for its turn.
	slotWait = 4 * time.Second
)

var (
	errBadPassword = errors.New("Invalid password") //nolint:staticcheck // clients match this text
	errLoginsBusy  = errors.New("too many logins at once, try again")
)

// challenge is what a client must hash the password with. It is zero if there is no password.
type challenge struct {
	salt   string
	rounds int
}

func (c challenge) greeting() []byte {
	if c.salt == "" {
		return fmt.Appendf(nil, "+HI {\"v\":%d}\r\n", protocolVersion)
	}
	return fmt.Appendf(nil, "+HI {\"v\":%d,\"i\":%d,\"s\":%q}\r\n", protocolVersion, c.rounds, c.salt)
}

func (c challenge) answer(password string) string {
	sum := sha256.Sum256([]byte(password + c.salt))
	for range c.rounds - 1 {
		sum = sha256.Sum256(sum[:])
	}
	return hex.EncodeToString(sum[:])
}

// passwordGate checks passwords on a bounded share of the processor. Nothing is
// hashed until a client has offered a hash, and a connection gets one try.
type passwordGate struct {
	password string
	proof    string // stands for the password in checkpoints, and is as slow to guess from as a client's hash
	slots    chan struct{}
}

func newPasswordGate(password string) *passwordGate {
	g := &passwordGate{password: password, slots: make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/coresPerSlot))}
	if password != "" {
		g.proof = challenge{salt: "checkpoint", rounds: minRounds}.answer(password)
	}
	return g
}

func (g *passwordGate) challenge() challenge {
	if g.password == "" {
		return challenge{}
	}
	var random [saltBytes + 2]byte
	_, _ = rand.Read(random[:]) // it never fails
	return challenge{
		salt:   hex.EncodeToString(random[:saltBytes]),
		rounds: minRounds + int(binary.BigEndian.Uint16(random[saltBytes:]))%roundChoices,
	}
}

func (g *passwordGate) check(ctx context.Context, c challenge, offered string) error {
	if g.password == "" {
		return nil
	}
	if len(offered) != hex.EncodedLen(sha256.Size) {
		return errBadPassword
	}
	ctx, cancel := context.WithTimeout(ctx, slotWait)
	defer cancel()
	select {
	case g.slots <- struct{}{}:
		defer func() { <-g.slots }()
	case <-ctx.Done():
		return errLoginsBusy
	}
	began := time.Now()
	if subtle.ConstantTimeCompare([]byte(c.answer(g.password)), []byte(offered)) == 1 {
		return nil
	}
	time.Sleep(min(restFactor*time.Since(began), maxRest))
	return errBadPassword
}

// couldHaveSent reports whether a challenge that a proxy brings is of this gate's making. Any other could make guessing cheap.
func (g *passwordGate) couldHaveSent(c challenge) bool {
	return g.password == "" || len(c.salt) == hex.EncodedLen(saltBytes) && minRounds <= c.rounds && c.rounds < minRounds+roundChoices
}

// checkProof is check for a client that has logged in on another node.
func (g *passwordGate) checkProof(ctx context.Context, offered string) bool {
	if g.password == "" || subtle.ConstantTimeCompare([]byte(offered), []byte(g.proof)) == 1 {
		return true
	}
	_ = g.check(ctx, g.challenge(), g.proof) // a wrong guess costs what it does in HELLO
	return false
}
