package signals

import "strings"

// A pattern is tokens set off by dots, of which two are special.
const (
	anyToken  = "*" // matches one token
	anyTail   = ">" // matches one or more, and comes last
	wildcards = anyToken + anyTail
)

// ValidPattern reports whether every wildcard in pattern is a whole token, and ">" the last.
func ValidPattern(pattern string) bool {
	for {
		token, rest, more := strings.Cut(pattern, ".")
		if !ValidChannel(token) && token != anyToken && (token != anyTail || more) {
			return false
		}
		pattern = rest
		if !more {
			return true
		}
	}
}

// ValidChannel reports whether name is free of wildcards.
func ValidChannel(name string) bool { return !strings.ContainsAny(name, wildcards) }

// match appends the topics whose pattern is prefix followed by something that
// matches rest. Sorted patterns serve as a trie: one seek tells if a branch exists.
func (s *State) match(found []ActiveTopic, feed Feed, prefix, rest string) []ActiveTopic {
	least, ok := s.topics.Seek(ActiveTopic{Topic: Topic{Feed: feed, Pattern: prefix}})
	if !ok || least.Feed != feed || !strings.HasPrefix(least.Pattern, prefix) {
		return found
	}
	found = s.exact(found, feed, prefix+anyTail)
	token, rest, more := strings.Cut(rest, ".")
	branches := []string{anyToken, token}
	if token == anyToken || token == anyTail {
		branches = branches[:1] // a key may hold these, but no pattern means them literally
	}
	for _, branch := range branches {
		if more {
			found = s.match(found, feed, prefix+branch+".", rest)
		} else {
			found = s.exact(found, feed, prefix+branch)
		}
	}
	return found
}

// exact appends the topics of one pattern: one for each group.
func (s *State) exact(found []ActiveTopic, feed Feed, pattern string) []ActiveTopic {
	first := ActiveTopic{Topic: Topic{Feed: feed, Pattern: pattern}}
	for topic := range s.topics.Range(first, func(a ActiveTopic) bool { return a.Feed == feed && a.Pattern == pattern }) {
		found = append(found, topic)
	}
	return found
}
