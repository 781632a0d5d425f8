package consensus

import (
	"context"
	"errors"

	"github.com/hashicorp/raft"

	"trivet/cluster/store"
	"trivet/fsm"
)

// Found writes a new cluster's first entry, which names the voters and is the same
// on every founder. It does nothing if the node has a log already.
func (r *Raft) Found(ctx context.Context, founders []fsm.NodeID) error {
	err := await(ctx, r.library.BootstrapCluster(configurationOf(founders...)))
	if errors.Is(err, raft.ErrCantBootstrap) {
		return nil
	}
	return err
}

// finishFounding completes a Found that a crash interrupted. Raft writes the term
// and the entry in two steps, and would not try again after the first.
func finishFounding(cfg Config) error {
	last, err := cfg.Store.Log.LastIndex()
	if err != nil || last > 0 || cfg.Replica.Applied() > 0 || len(cfg.Founders) == 0 {
		return err
	}
	members := raft.EncodeConfiguration(configurationOf(cfg.Founders...))
	return cfg.Store.Log.StoreLog(&raft.Log{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: members})
}

// SeedSnapshot stores machine, in a stopped node's directory, as the snapshot of a cluster with one voter.
func SeedSnapshot(snapshots *store.Snapshots, machine *fsm.Machine, term uint64, voter fsm.NodeID) error {
	// The snapshot store wants a transport only to encode addresses for a legacy field.
	_, encoder := raft.NewInmemTransport(serverAddress(voter))
	index := machine.Index()
	sink, err := snapshots.Create(raft.SnapshotVersionMax, index, term, configurationOf(voter), index, encoder)
	if err != nil {
		return err
	}
	return freeze(machine).Persist(sink)
}

func configurationOf(voters ...fsm.NodeID) raft.Configuration {
	var members raft.Configuration
	for _, id := range voters {
		members.Servers = append(members.Servers, raft.Server{ID: serverID(id), Address: serverAddress(id)})
	}
	return members
}
