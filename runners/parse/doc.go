// Package parse reads values as people write them: times, durations, sizes,
// numbers, addresses and words. It has the one parser of each sort, which flags,
// variables, files and HTTP requests all use, so a form that works in one place
// works in all.
//
// Letter case and surrounding white space never matter. A form that could mean two
// things is refused, with an error that says why and how to write it. The wire
// protocols keep their own, stricter grammars.
package parse
