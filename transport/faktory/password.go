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
	"strings"
	"sync"
	"time"

	"trivet/transport/passwords"
)

const (
	minRounds    = 4000
	roundChoices = 4096
	saltBytes    = 8
	// proxiedSalt makes the salt of a proxied connection longer than that of a direct one. A node takes
	// only the longer kind from a proxy, so an overheard direct login cannot be replayed through a link.
	proxiedSalt = "00"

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
	accepted *passwords.Set // nil if clients need none
	proofs   sync.Map       // by password; it grows only when an operator changes that
	slots    chan struct{}
}

func newPasswordGate(accepted *passwords.Set) *passwordGate {
	return &passwordGate{accepted: accepted, slots: make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/coresPerSlot))}
}

// proofOf stands for a password in checkpoints, and is as slow to guess from as a client's hash.
// A connection gets the proof of the password that it knew, so an old one never leads to the new.
func (g *passwordGate) proofOf(password string) string {
	proof, known := g.proofs.Load(password)
	if !known {
		proof = challenge{salt: "checkpoint", rounds: minRounds}.answer(password)
		g.proofs.Store(password, proof)
	}
	return proof.(string)
}

func (g *passwordGate) challenge() challenge {
	if g.accepted == nil {
		return challenge{}
	}
	var random [saltBytes + 2]byte
	_, _ = rand.Read(random[:]) // it never fails
	return challenge{
		salt:   hex.EncodeToString(random[:saltBytes]),
		rounds: minRounds + int(binary.BigEndian.Uint16(random[saltBytes:]))%roundChoices,
	}
}

// check returns the proof of the password that the client has hashed.
func (g *passwordGate) check(ctx context.Context, c challenge, offered string) (proof string, err error) {
	if g.accepted == nil {
		return "", nil
	}
	if len(offered) != hex.EncodedLen(sha256.Size) {
		return "", errBadPassword
	}
	ctx, cancel := context.WithTimeout(ctx, slotWait)
	defer cancel()
	select {
	case g.slots <- struct{}{}:
		defer func() { <-g.slots }()
	case <-ctx.Done():
		return "", errLoginsBusy
	}
	began := time.Now()
	for _, password := range g.accepted.Values() {
		if subtle.ConstantTimeCompare([]byte(c.answer(password)), []byte(offered)) == 1 {
			return g.proofOf(password), nil
		}
	}
	time.Sleep(min(restFactor*time.Since(began), maxRest))
	return "", errBadPassword
}

// couldHaveSent reports whether a challenge that a proxy brings is of this gate's making. Any other could make guessing cheap.
func (g *passwordGate) couldHaveSent(c challenge) bool {
	return g.accepted == nil || len(c.salt) == len(proxiedSalt)+hex.EncodedLen(saltBytes) && minRounds <= c.rounds && c.rounds < minRounds+roundChoices
}

// checkProof is check for a client that has logged in on another node.
func (g *passwordGate) checkProof(ctx context.Context, offered string) bool {
	proves := func(password string) bool {
		return subtle.ConstantTimeCompare([]byte(offered), []byte(g.proofOf(password))) == 1
	}
	if g.accepted == nil || g.accepted.Any(proves) {
		return true
	}
	_, _ = g.check(ctx, g.challenge(), strings.Repeat("0", hex.EncodedLen(sha256.Size))) // a wrong guess costs what it does in HELLO
	return false
}
