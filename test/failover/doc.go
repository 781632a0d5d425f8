// Package failover tests what clients of all three protocols see when nodes die, and measures
// what it costs them to use a follower.
package failover
