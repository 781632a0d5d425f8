// Package faults tests trivet's promises in the manner of Jepsen.
//
// A round starts real nodes, drives them through their wire protocols with every workload, and
// injects faults drawn from a seed. After each fault it heals the cluster and requires progress. At
// the end it checks the history and compares the replicas. A failed round leaves its seed, history,
// node logs and porcupine's picture in bin/faults. docs/guarantees.md has the commands.
package faults
