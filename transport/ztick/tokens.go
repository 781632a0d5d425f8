package ztick

// tokenize splits a line, without its ending, at spaces and quotes. It returns
// false if a quote is left open.
func tokenize(line []byte) (tokens []string, ok bool) {
	for i := 0; i < len(line); {
		switch line[i] {
		case ' ':
			i++
		case '"':
			token, size, closed := unquote(line[i+1:])
			if !closed {
				return nil, false
			}
			tokens, i = append(tokens, token), i+1+size
		default:
			start := i
			for i < len(line) && line[i] != ' ' && line[i] != '"' {
				i++
			}
			tokens = append(tokens, string(line[start:i]))
		}
	}
	return tokens, true
}

// unquote reads up to and including a closing quote, and says how many bytes that took.
func unquote(text []byte) (token string, size int, closed bool) {
	var unescaped []byte
	for i := 0; i < len(text); i++ {
		if text[i] == '"' {
			return string(unescaped), i + 1, true
		}
		if text[i] == '\\' && i+1 < len(text) {
			i++
		}
		unescaped = append(unescaped, text[i])
	}
	return "", 0, false
}
