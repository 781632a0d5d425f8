// Package capacity decides whether a node has the memory and the disk for more data, and when it
// should take a snapshot.
//
// Invariants:
//   - Data is refused while there is still room to finish and delete what is stored.
//   - A refusal ends by itself once that has made room.
//   - A node that is short stops no other, as long as a majority of voters is not.
//   - Nothing here changes what an entry does. Commands are refused before they reach the log.
package capacity
