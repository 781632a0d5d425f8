// Package backups tests automatic backups and restores on real nodes, against a directory and a
// real S3 server on loopback.
package backups
