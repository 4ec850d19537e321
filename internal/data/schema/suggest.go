package schema

import "strings"

// FormatSuggestion returns "; did you mean X?" for the element of names that is most similar
// to input, or "" if none is similar.
func FormatSuggestion(input string, names []string) string {
	if name := FindNearest(input, names); name != "" {
		return "; did you mean " + name + "?"
	}
	return ""
}

// FindNearest returns the element of names that is most similar to input, or "".
func FindNearest(input string, names []string) string {
	const maxLength = 128
	if input == "" || len(input) > maxLength {
		return ""
	}
	input = strings.ToLower(input)
	best, minDistance := "", len(input)/3+2
	for _, name := range names {
		lower := strings.ToLower(name)
		d := computeEditDistance(input, lower)
		// A substring match counts as similar, regardless of the difference in length. Short
		// strings are excluded, since they match by chance, as "id" does in "bridge".
		if min(len(input), len(lower)) > 3 && (strings.Contains(lower, input) || strings.Contains(input, lower)) {
			d = min(d, len(input)/3+1)
		}
		if d < minDistance && d < len(input) {
			best, minDistance = name, d
		}
	}
	return best
}

// computeEditDistance returns the Levenshtein distance of a and b.
func computeEditDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
