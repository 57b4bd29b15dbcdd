# Untried: this image has not been built or run. Build it from the repository's root:
#   docker build -f deploy/Dockerfile -t pgp-notary .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN make build

# pcscd and libpcsclite must speak one protocol version, so match the host's Debian release.
FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl libpcsclite1 libssl3 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 8318 pgp-notary \
    && install -d -m 700 -o pgp-notary /data
COPY --from=build /source/target/release/pgp-notary /usr/local/bin/
USER pgp-notary
VOLUME /data
ENV PGP_NOTARY_DIR=/data PGP_NOTARY_LISTEN=0.0.0.0:8318
EXPOSE 8318
HEALTHCHECK CMD ["curl", "--fail", "--silent", "http://127.0.0.1:8318/readyz"]
ENTRYPOINT ["pgp-notary"]
CMD ["serve"]
