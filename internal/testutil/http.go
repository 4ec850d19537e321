package testutil

import (
	"io"
	"net/http"
	"testing"
)

// FetchURL sends a GET request to url, and returns the response's status code and body.
func FetchURL(t testing.TB, url string) (statusCode int, body string) {
	t.Helper()
	response, err := http.DefaultClient.Do(MustReturn(http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil))(t))
	Must(t, err)
	defer response.Body.Close()
	return response.StatusCode, string(MustReturn(io.ReadAll(response.Body))(t))
}
