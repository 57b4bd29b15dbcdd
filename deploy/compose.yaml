# Untried: this file has not been run. It uses the host's pcscd for a card.
# Put the PINs in the files `pin` and `admin-pin` beside it, readable by user 8318, then:
#   docker compose run --rm -v ./admin-pin:/admin-pin:ro notary init --origin notary.example.org \
#       --card auto --pin-file /run/secrets/pin --admin-pin-file /admin-pin
#   docker compose up -d
services:
  notary:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    stop_grace_period: 60s
    ports: ["127.0.0.1:8318:8318"]
    environment:
      PGP_NOTARY_ACCESS: open
      PGP_NOTARY_PUBLIC_URL: http://127.0.0.1:8318
      PGP_NOTARY_PIN_FILE: /run/secrets/pin
      PGP_NOTARY_REQUIRE_SYNC: "true"
    secrets: [pin]
    volumes:
      - data:/data
      # The folder and not the socket in it, which pcscd makes anew when it restarts.
      - /run/pcscd:/run/pcscd
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

secrets:
  pin:
    file: ./pin

volumes:
  data:
