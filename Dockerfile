FROM node:22-slim AS build
WORKDIR /opt/keelson
COPY package.json package-lock.json ./
RUN npm ci --include=dev --ignore-scripts
COPY . .
RUN npm run build
RUN npm prune --omit=dev --omit=optional --omit=peer --ignore-scripts

FROM node:22-slim
WORKDIR /opt/keelson
COPY --from=build /opt/keelson/package.json /opt/keelson/LICENSE ./
COPY --from=build /opt/keelson/node_modules node_modules
COPY --from=build /opt/keelson/proto proto
COPY --from=build /opt/keelson/dist dist
RUN chmod +x dist/cli/main.js \
  && ln -s /opt/keelson/dist/cli/main.js /usr/local/bin/keelson \
  && install -d -o 1000 -g 1000 /data
# By number, so that Kubernetes can tell that it is not root.
USER 1000:1000
WORKDIR /data
VOLUME /data
ENV KEELSON_DATA_DIR=/data/keelson \
  KEELSON_LISTEN_CLIENT=0.0.0.0:2379 \
  KEELSON_LISTEN_PEER=0.0.0.0:2380 \
  KEELSON_LISTEN_METRICS=0.0.0.0:2381
EXPOSE 2379 2380 2381
# The metrics port has no TLS or login, so this holds however the others are secured.
# Not `fetch`: when a starting node closes the connection, Node 20 can exit with 0.
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
  CMD ["node", "-e", "http.get('http://127.0.0.1:2381/readyz', ({ statusCode }) => process.exit(statusCode === 200 ? 0 : 1))"]
ENTRYPOINT ["keelson"]
CMD ["serve"]
