package fsm_test

import (
	"time"

	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/locks"
	"trivet/fsm/op"
)

func init() { generators = append(generators, drawLockCommand) }

func drawLockCommand(t *rapid.T, m *fsm.Machine) op.Command {
	key := rapid.SampledFrom([]string{"a", "a.b"}).Draw(t, "key")
	request := rapid.Uint64Range(0, 3).Draw(t, "request")
	lease := rapid.SampledFrom([]time.Duration{time.Hour, time.Second, op.Never, 0}).Draw(t, "lease")
	mode := locks.Mode(rapid.IntRange(0, 4).Draw(t, "mode"))
	acquire := &locks.Acquire{
		Key: key, Mode: mode, Lease: lease, Request: request,
		WaitMode: locks.WaitMode(rapid.IntRange(0, 3).Draw(t, "wait mode")),
		Policy:   locks.Policy{MaxLocks: rapid.IntRange(0, 2).Draw(t, "max locks"), MaxWaiters: 3, Linger: time.Minute},
	}
	if mode != locks.Read && mode != locks.Write {
		acquire.Limit = rapid.Int64Range(1, 2).Draw(t, "limit")
	}
	token := oldestToken(m, key)
	return rapid.SampledFrom([]op.Command{
		acquire, acquire, acquire, acquire,
		&locks.Release{Key: key, Token: token, Resign: mode == locks.Lead},
		&locks.Renew{Key: key, Token: token, Lease: lease},
		&locks.Collect{Key: key, Wait: request > 0, Request: request},
		&locks.Withdraw{Request: request},
		&locks.Abandon{Request: request},
		&locks.Revoke{Key: key, Fence: token.Fence * (request % 2)},
		&locks.Observe{Key: key},
		&locks.RevokeAll{Key: key},
		&locks.AcquireAs{Acquire: *acquire, Ref: "r"}, &locks.AcquireAs{Acquire: *acquire, Owner: locks.Owner{Address: key, Node: "n"}},
		&locks.CollectAs{Collect: locks.Collect{Key: key, Wait: request > 0, Request: request}, Ref: "r"},
	}).Draw(t, "lock command")
}

// oldestToken recovers a holder's token, which no listing shows. A secret is one of
// the first draws of its entry, and the entries of a randomLog differ in one byte of seed.
func oldestToken(m *fsm.Machine, key string) locks.Token {
	const maxSeeds, maxDraws = 81, 3
	for holder := range m.Locks.Holders(key) {
		probe := m.Clone()
		for seed := range byte(maxSeeds) {
			tx := op.Tx{Seed: op.Seed{seed}}
			for range maxDraws {
				renew := locks.Renew{Key: key, Token: locks.Token{Fence: holder.Fence, Secret: tx.Random()}, Lease: time.Second}
				if _, err := renew.Apply(probe.Locks, &tx); err == nil {
					return renew.Token
				}
			}
		}
	}
	return locks.Token{}
}
