# Builds from a checkout, or from the installed package: `docker build node_modules/twinsync`.
FROM node:24-slim AS build
WORKDIR /opt/twinsync
COPY . .
# The package has no source, and is built already.
RUN if [ -d src ]; then npm ci --ignore-scripts --no-audit --no-fund && rm -rf dist && npm run build; fi
RUN chmod +x dist/cli/main.js

# Fills the databases of a checkout's docker-compose.yml with the accounting example. It is not in the final image.
FROM build AS seed
USER node
CMD ["node", "--import", "tsx", "demo/seed.ts"]

FROM node:24-slim AS dependencies
WORKDIR /opt/twinsync
# A checkout's lock file decides the versions. The package has none.
COPY package*.json ./
RUN npm install --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:24-slim
ENV NODE_ENV=production
COPY --from=dependencies /opt/twinsync /opt/twinsync
COPY --from=build /opt/twinsync/dist /opt/twinsync/dist
RUN ln -s /opt/twinsync/dist/cli/main.js /usr/local/bin/twinsync
# The user "node", by number so that Kubernetes can tell that it is not root.
USER 1000:1000
# Your project: mount or copy mappings/ here, and twinsync.config.ts if you have one.
WORKDIR /app
EXPOSE 9464
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s \
  CMD ["node", "-e", "fetch('http://127.0.0.1:9464/healthz').then((reply) => process.exit(reply.ok ? 0 : 1), () => process.exit(1))"]
ENTRYPOINT ["twinsync"]
CMD ["daemon", "--host", "0.0.0.0"]
