package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/base/access"
)

const (
	maxReplyBytes = 256 << 20
	// callTimeout is longer than the service's own limit, so that its error is the one that is seen.
	callTimeout = requestTimeout + 5*time.Second
)

// post is call with a body of JSON.
func post[Out, In any](ctx context.Context, client Client, path string, in In) (out Out, _ error) {
	body, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	return call[Out](ctx, client, "POST", path, body)
}

// call makes one request of a Client, and decodes the reply.
func call[Out any](ctx context.Context, client Client, method, path string, body []byte) (out Out, _ error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	request, err := client.newRequest(ctx, method, path, body)
	if err != nil {
		return out, err
	}

	response, err := client.httpClient().Do(request)
	if err != nil {
		return out, unreachable(request.URL.Host, err)
	}
	defer func() { _ = response.Body.Close() }()

	decoder := json.NewDecoder(io.LimitReader(response.Body, maxReplyBytes))
	if response.StatusCode == http.StatusOK {
		if err := decoder.Decode(&out); err == nil {
			return out, nil
		}
	}
	failure := &Error{Status: response.StatusCode}
	if err := decoder.Decode(failure); err != nil || failure.Message == "" {
		failure.Message = fmt.Sprintf("%s answered %s, and not as the admin service does: "+
			"check STOKER_ADMIN_URL, and whether it needs https://", request.URL.Host, response.Status)
	}
	return out, failure
}

func (c Client) newRequest(ctx context.Context, method, path string, body []byte) (*http.Request, error) {
	base, err := c.baseURL()
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, method, base+path, bytes.NewReader(body))
	if err != nil {
		return nil, errors.New("STOKER_ADMIN_URL is not a URL such as http://127.0.0.1:7470")
	}

	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	request.Header.Set(access.UserHeader, url.PathEscape(c.User))
	return request, nil
}

// baseURL returns c.URL with a scheme, and with no slash at its end.
func (c Client) baseURL() (string, error) {
	base := strings.TrimRight(c.URL, "/")
	hasScheme := strings.Contains(base, "://")
	switch {
	case !hasScheme && c.TLS == nil:
		return "http://" + base, nil
	case !hasScheme:
		return "https://" + base, nil
	case c.TLS != nil && !strings.HasPrefix(base, "https://"):
		return "", errors.New("STOKER_ADMIN_URL must begin with https://, since STOKER_ADMIN_CA or STOKER_ADMIN_CERT is set")
	}
	return base, nil
}

// httpClient makes a transport for each call that has its own TLS, which therefore keeps no connection open.
func (c Client) httpClient() *http.Client {
	if c.TLS == nil {
		return http.DefaultClient
	}
	transport := &http.Transport{TLSClientConfig: c.TLS, DisableKeepAlives: true, Proxy: http.ProxyFromEnvironment}
	return &http.Client{Transport: transport}
}

// unreachable words an error from http.Client.Do. It takes off the outer error, which quotes the whole URL.
func unreachable(host string, err error) error {
	fix := "start `admin serve`, or set STOKER_ADMIN_URL"
	if strings.Contains(err.Error(), "tls: ") {
		fix = "check STOKER_ADMIN_CA, STOKER_ADMIN_CERT and STOKER_ADMIN_KEY"
	}
	return fmt.Errorf("reach the admin service at %s: %w; %s", host, errors.Unwrap(err), fix)
}
