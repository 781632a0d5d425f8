package op

import (
	"crypto/sha256"
	"encoding/binary"
)

// Seed is the randomness that the leader puts in an entry.
type Seed [16]byte

// Event is something that applying an entry tells the outside world. It must
// not change once emitted. Each kind of state defines its own.
type Event interface {
	IsEvent()
}

// Answer is an event that ends the wait of one request.
type Answer interface {
	Event
	IsAnswer()
}

// Delivery is an event with its addressee.
type Delivery struct {
	To    Conn // zero: every node's listeners
	Event Event
}

// Tx is what a command may know of the entry that carries it, and collects what it emits.
type Tx struct {
	Now
	Index uint64 // of the entry; many commands share one
	Level Level  // the cluster's feature level
	Conn  Conn   // that sent the command, if any did

	// WallAgreed is false while no majority confirms the leader's calendar.
	// Wall is then an estimate, good for labels; nothing may fall due by it.
	WallAgreed bool
	// LeaderWall is the leader's calendar, agreed or not. See [Tx.LatestWall].
	LeaderWall Wall
	// MayRun is true if Wall is agreed and the leader is not handing over.
	MayRun bool

	Seed       Seed
	LastFence  uint64
	Deliveries []Delivery

	draws uint64
	work  work
}

// LatestWall is the latest that the time may be. A lifetime that counts from it
// is not cut short when agreement corrects an estimate that fell behind.
func (tx *Tx) LatestWall() Wall {
	if tx.Level < WorkflowLevel {
		return tx.Wall
	}
	return max(tx.Wall, tx.LeaderWall)
}

// Send emits an event for one connection.
func (tx *Tx) Send(to Conn, event Event) {
	if to != 0 {
		tx.Deliveries = append(tx.Deliveries, Delivery{To: to, Event: event})
	}
}

// Announce emits an event for the listeners of every node.
func (tx *Tx) Announce(event Event) {
	tx.Deliveries = append(tx.Deliveries, Delivery{Event: event})
}

// Random returns bits that every replica agrees on and no client can guess.
func (tx *Tx) Random() uint64 {
	tx.draws++
	var input [len(Seed{}) + 8]byte
	copy(input[:], tx.Seed[:])
	binary.BigEndian.PutUint64(input[len(Seed{}):], tx.draws)
	sum := sha256.Sum256(input[:])
	return binary.BigEndian.Uint64(sum[:])
}

// NextFence returns a number above all that it returned before, also before a restore.
func (tx *Tx) NextFence() uint64 {
	tx.LastFence++
	return tx.LastFence
}
