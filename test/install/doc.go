// Package install tests what users install: the release's archive and Debian
// package, and the command lines in the deployment files under scripts/.
//
// Everything is installed under a test's own directory, and runs on loopback.
package install
