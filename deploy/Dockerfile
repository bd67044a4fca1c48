# `make image` builds the static programs, and passes their folder as the context.
FROM scratch
COPY . /usr/local/bin/
USER 65532:65532
ENV PATH=/usr/local/bin STOKER_LISTEN=0.0.0.0:7470 STOKER_PROXY_LISTEN=0.0.0.0:7379 STOKER_LOG_FORMAT=json
EXPOSE 7470 7379
HEALTHCHECK --interval=5s --timeout=5s --start-period=2m CMD ["admin", "ready"]
CMD ["admin", "serve"]
