# From the repository's root: docker build -f scripts/Dockerfile -t trivet .

FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN make build && scripts/notices > THIRD_PARTY_NOTICES.txt

# Not an empty image: the shell runner needs a shell, and the HTTP runner root certificates.
FROM alpine:3.22
RUN apk add --no-cache tini && adduser -D -u 7420 -h /var/lib/trivet trivet
COPY --from=build /src/bin/trivet /usr/local/bin/trivet
COPY --from=build /src/THIRD_PARTY_NOTICES.txt /usr/share/doc/trivet/
USER 7420:7420
WORKDIR /var/lib/trivet
VOLUME /var/lib/trivet
ENV TRIVET_DATA_DIR=/var/lib/trivet/data
EXPOSE 7419 6388 6389 5678 7420 7421 7422 7422/udp
HEALTHCHECK --interval=5s CMD ["wget", "-q", "-O", "/dev/null", "http://127.0.0.1:7420/readyz"]
# tini reaps what scheduled commands leave behind.
ENTRYPOINT ["tini", "--", "trivet"]
# Off loopback each port needs its secret, or --insecure.
CMD ["serve", "--bind=0.0.0.0"]
