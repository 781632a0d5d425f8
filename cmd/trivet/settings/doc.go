// Package settings makes each flag of a kong command a key of a TOML file too,
// has package parse read their values, and holds the kinds of value that settings
// share: addresses, sizes and secrets.
//
// A flag beats its variable, which beats the file. The struct that declares the
// flags is the only list of settings: the file's keys, the report of the values
// in force and the manual's reference all come from it. No Secret is ever printed.
package settings
